"""Corrections for the sky that a shadow ring or band hides: diffuse = measured * factor. Angles are in degrees."""

import numpy as np

from daq.arrays import Floats

CM121_VIEW_ANGLE_RAD = 0.185
CM121_RADIUS_MM = 297.0

# Factors in thousandths. Rows: sky clearness class, then brightness class. Columns: zenith class, then geometric class.
_LEBARON_TABLE = """
    1051 1082 1117 1173 1051 1104 1115 1163 1069 1082 1119 1140 1047 1063 1074 1030
    1051 1082 1117 1176 1051 1095 1130 1162 1073 1089 1115 1142 1058 1076 1117 1156
    1051 1082 1117 1182 1051 1082 1128 1159 1076 1088 1131 1129 1060 1085 1103 1156
    1051 1082 1117 1191 1051 1105 1143 1168 1085 1093 1117 1156 1069 1082 1117 1156
    1051 1082 1117 1248 1051 1082 1117 1184 1161 1161 1147 1168 1076 1078 1104 1146
    1051 1082 1117 1211 1051 1082 1186 1194 1086 1130 1168 1177 1074 1102 1118 1174
    1051 1082 1117 1221 1051 1171 1180 1213 1135 1148 1176 1197 1092 1119 1143 1182
    1051 1082 1117 1238 1051 1148 1195 1230 1132 1160 1183 1210 1118 1116 1150 1185
    1051 1082 1117 1156 1051 1082 1117 1156 1051 1082 1117 1156 1187 1167 1139 1191
    1051 1082 1117 1237 1051 1082 1203 1212 1080 1195 1211 1185 1140 1098 1191 1181
    1051 1082 1117 1238 1051 1160 1207 1230 1169 1191 1193 1210 1150 1133 1180 1156
    1051 1082 1117 1232 1051 1206 1210 1238 1144 1178 1226 1216 1117 1155 1178 1167
    1051 1082 1117 1181 1051 1082  990 1104 1015 1016  946 1027  925  967  977 1150
    1051 1082 1117 1217 1051 1082 1120 1180 1182 1115 1081 1111 1057 1119 1133 1033
    1051 1082 1117 1156 1051 1082 1117 1156 1051 1082 1117 1156 1089 1194 1216 1064
    1051 1082 1117 1156 1051 1082 1117 1156 1051 1082 1117 1156 1024 1025 1162 1142
"""
_LEBARON = np.array(_LEBARON_TABLE.split(), dtype=np.float64).reshape(4, 4, 4, 4) / 1000


def ring_factor(latitude: float, declination: Floats) -> Floats:
    """For the Kipp & Zonen CM 121, whose U-profile keeps its view angle all year, under a uniform sky."""
    delta = np.radians(declination)
    factor: Floats = 1 / (1 - 2 * CM121_VIEW_ANGLE_RAD / np.pi * np.cos(delta) * _sun_path_integral(latitude, delta))
    return factor


def flat_band_factor(latitude: float, declination: Floats, width_mm: float, radius_mm: float) -> Floats:
    """For a flat band under a uniform sky (Drummond 1956)."""
    delta = np.radians(declination)
    hidden = 2 * width_mm / (np.pi * radius_mm) * np.cos(delta) ** 3 * _sun_path_integral(latitude, delta)
    factor: Floats = 1 / (1 - hidden)
    return factor


def lebaron_factor(
    geometric: Floats, ghi: Floats, measured_dhi: Floats, zenith: Floats, airmass: Floats, dni_extra: Floats
) -> Floats:
    """The whole factor for a real sky (LeBaron et al. 1990); NaN where the sky cannot be classed."""
    diffuse = np.where(measured_dhi > 0, measured_dhi, np.nan)
    clearness = 1 + (ghi - diffuse) / np.cos(np.radians(zenith)) / diffuse
    brightness = diffuse * airmass / dni_extra
    factor = _LEBARON[
        np.digitize(clearness, (1.253, 2.134, 5.980)),
        np.digitize(brightness, (0.12, 0.20, 0.30)),
        np.digitize(zenith, (35, 50, 60)),
        np.digitize(geometric, (1.068, 1.100, 1.132)),
    ]
    return np.where(np.isfinite(clearness + brightness), factor, np.nan)


def ring_setting_mm(declination: Floats, radius_mm: float = CM121_RADIUS_MM) -> Floats:
    """How far along the polar axis the ring sits from its equinox position; positive towards the north pole."""
    setting: Floats = radius_mm * np.tan(np.radians(declination))
    return setting


def _sun_path_integral(latitude: float, delta_rad: Floats) -> Floats:
    """The integral of cos z over the hour angle, from noon to sunset."""
    phi = np.radians(latitude)
    sunset = np.arccos(np.minimum(np.maximum(-np.tan(phi) * np.tan(delta_rad), -1), 1))
    integral: Floats = sunset * np.sin(phi) * np.sin(delta_rad) + np.cos(phi) * np.cos(delta_rad) * np.sin(sunset)
    return integral
