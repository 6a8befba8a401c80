"""Tells from its first bytes what a file is. A format that is not read is refused by its name."""

import re

from app.files.errors import ReadError

ZIP = b"PK\x03\x04"
GZIP = b"\x1f\x8b"

_COMPRESSED = re.compile(rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a")
_BINARY = {
    rb"PK\x03\x04": "a packed spreadsheet or zip archive",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls), or one with a password",
    rb".{257}ustar": "a tar archive",
    rb"PAR1": "a Parquet file",
    rb"(?:ARROW1|FEA1)\0": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"RIFF....WAVE": "a WAV recording",
    rb"%PDF": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"SQLite format": "a database",
    rb"TDSm": "a TDMS file",
    rb"MDF {5}\d|UnFinMF ": "an MDF file",
    rb"MATLAB [57]\.": "a MAT file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb"[\x0c\x0e].{7}\.FIT": "a FIT file",
    rb"ULog\x01": "a ULog file",
    rb"\x89MCAP|#ROSBAG V": "a ROS bag or MCAP file",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a.{4}\x4d\x3c": "a packet capture",
}
# A log's '<info> boot' and a frame such as '<21.5,40>' close no tag.
_MARKUP = re.compile(r"\s*<(?:\?xml|!--|!doctype|gpx\b|(\w+)[\s>](?=.*</\1>)|\w+\s+xmlns)", re.IGNORECASE | re.DOTALL)
# Lines that read as rows whatever markup is around them: 21.5,40 or <row temp="21.5"/> or <temp> 21.5 </temp>.
_ROW = re.compile(r'^[ \t]*(?:[-+]?\d|<\w+(?: [^<>\n]{0,200}="[-+]?[\d.]+"|> +[-+]?\d))', re.MULTILINE)
_ROOTS = {
    "kml": "a KML file",
    "trainingcenterdatabase": "a TCX file",
    "workbook": "an XML spreadsheet",
    "html": "a web page",
    "table": "a web page",
}
_GEOJSON = re.compile(r'\s*\{[^\[]{0,500}"type"\s*:\s*"(?:FeatureCollection|LineString)"')


def not_read(name: str, kind: str) -> ReadError:
    return ReadError(f"{name} is {kind}, which is not read; save or export the data as CSV")


def refuse_binary(name: str, start: bytes) -> None:
    if _COMPRESSED.match(start):
        raise ReadError(f"{name} is compressed; unpack it first")
    for mark, kind in _BINARY.items():
        if re.match(mark, start, re.DOTALL):
            raise not_read(name, kind)


def is_gpx(name: str, start: str) -> bool:
    """Refuses other markup, and GeoJSON: their numbers would be read without what they mean."""
    if _GEOJSON.match(start):
        raise not_read(name, "a GeoJSON file")
    if not _MARKUP.match(start):
        return False
    tag = re.search(r"<(?:\w+:)?(\w+)", re.sub(r"(?s)<!--.*?(?:-->|$)", "", start))
    root = tag[1].lower() if tag else ""
    if root != "gpx" and (root in _ROOTS or len(_ROW.findall(start)) < 3):
        raise not_read(name, _ROOTS.get(root, "an XML document"))
    return root == "gpx"
