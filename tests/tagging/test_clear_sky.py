import numpy as np
import pytest

from tests.support.skies import clear_sky, measured_sky, site_of, tagged
from tests.support.stands import make_stand


@pytest.fixture
def stand(tmp_path):
    return make_stand(tmp_path, "archive", site=site_of("tucson"))


@pytest.mark.parametrize("step_s", [0.1, 1, 7, 30, 60])
def test_a_clear_sky_is_known_within_ten_minutes_at_any_interval(stand, step_s):
    samples = tagged(stand, clear_sky(minutes=25, step_s=step_s))
    assert samples.clear_sky["2024-10-18T17:10Z":].eq(1).all()
    assert samples["flags"][:"2024-10-18T17:07Z"].eq("clear_sky:short_history").all()


def test_sensor_noise_and_lost_samples_do_not_matter(stand):
    sky, rng = clear_sky(step_s=1), np.random.default_rng(0)
    sky[["ghi", "dhi"]] = (sky[["ghi", "dhi"]] + rng.normal(0, 1.0, (len(sky), 2))).round()
    sky.iloc[rng.choice(len(sky), 100), 0] = np.nan
    verdicts = tagged(stand, sky.drop(sky.index[1800:1860])).clear_sky["2024-10-18T17:10Z":]
    assert verdicts.dropna().mean() > 0.99
    assert verdicts.isna().sum() <= 100


def test_a_wisp_of_three_seconds_counts_at_once_and_for_minutes(stand):
    sky = clear_sky(step_s=1)
    sky.iloc[1210:1213, 0] *= 0.6
    verdicts = tagged(stand, sky).clear_sky.to_numpy()
    assert verdicts[1209] == 1
    assert not verdicts[1210:1500].any()
    assert verdicts[1900:].all()


def test_diffuse_light_from_a_nearing_cloud_counts_before_its_shadow(stand):
    sky = clear_sky()
    brightening = np.maximum(np.arange(60) - 40, 0) ** 2 * 6.0
    verdicts = tagged(stand, sky.assign(ghi=sky.ghi + brightening, dhi=sky.dhi + brightening)).clear_sky
    assert verdicts.iloc[39:44].tolist() == [1, 1, 0, 0, 0]


def test_the_future_has_no_say(stand):
    sky = clear_sky()
    cloudy_later = sky.assign(ghi=sky.ghi.where(np.arange(60) < 30, 200.0))
    assert tagged(stand, cloudy_later).clear_sky.iloc[:30].equals(tagged(stand, sky).clear_sky.iloc[:30])


def test_a_steady_overcast_is_not_clear(stand, tmp_path):
    grey = clear_sky().assign(ghi=lambda sky: 0.4 * sky.ghi, dhi=lambda sky: sky.ghi)
    assert tagged(stand, grey).clear_sky.eq(0).all()
    global_only = make_stand(tmp_path, "archive", site=site_of("tucson"), channels={"dhi": None})
    assert tagged(global_only, grey).clear_sky.eq(0).all()
    assert tagged(global_only, clear_sky()).iloc[-1][["clear_sky", "flags"]].tolist() == [1, "clear_sky:ghi_only"]


def test_a_cloudy_measured_day_is_hardly_ever_clear(tmp_path, reference_data):
    stand = make_stand(tmp_path, "archive", site=site_of("desert"))
    assert tagged(stand, measured_sky(reference_data, "desert-rock-2024-02-17")).clear_sky.sum() < 5
