"""The CRC that Modbus and Vaisala both use."""


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def crc16(data: bytes | bytearray, start: int = 0xFFFF) -> int:
    """CRC-16 with the reflected polynomial 0xA001. Over a whole RTU frame it is 0."""
    for byte in data:
        start = start >> 8 ^ _CRC_TABLE[(start ^ byte) & 0xFF]
    return start
