import numpy as np
import pytest

from daq.errors import InputError
from daq.files.spectral_response import read_spectral_response

NM = np.array([300, 500, 700, 900, 1100, 1200.0])
RESPONSE = np.array([0, 0.3, 0.5, 0.6, 0.2, 0])


def read(tmp_path, heading, *columns):
    path = tmp_path / "response.csv"
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]), "utf-8")
    return read_spectral_response(path)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("wavelength,response", (NM, RESPONSE)),
        ("", (NM[::-1], RESPONSE[::-1])),
        ("SR (A/W),Wavelength (µm)", (RESPONSE, NM / 1000)),
        ("lambda,sr,error", (NM / 1000, RESPONSE, 0 * NM)),
        ("Wavelength [nm],EQE [%]", (NM, 100 * RESPONSE * 1239.842 / NM)),
    ],
)
def test_the_usual_forms_read_alike(tmp_path, heading, columns):
    found = read(tmp_path, heading, *columns)
    np.testing.assert_allclose([found.wavelength_nm, found.values / found.values.max()], [NM, RESPONSE / 0.6])


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        ("nm,sr", (NM[:3], RESPONSE[:3]), "at least 5"),
        ("nm,sr", (10 * NM, RESPONSE), "in nm"),
        ("nm,sr", (NM, 0 * NM), "no peak"),
        ("nm,sr", (NM, NM), "cut off"),
        ("a,b,c", (NM, RESPONSE, NM), "name the columns"),
    ],
)
def test_what_is_no_response_is_refused(tmp_path, heading, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, heading, *columns)
