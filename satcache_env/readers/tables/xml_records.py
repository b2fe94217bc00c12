"""The records of KML, and of any XML that has an element for each."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from satcache_env.errors import SatCacheError
from satcache_env.readers import limits
from satcache_env.readers.markup import local_name, parse_xml
from satcache_env.readers.tables.nested import Record, records_in
from satcache_env.readers.tables.wanted import Wanted


def xml_records(path: Path, text: str, wanted: Wanted, member: str) -> tuple[str, list[Record]]:
    """The form, and the records."""
    if text.count("<") - text.count("</") + text.count('="') + text.count("='") > limits.XML_PARTS:
        raise SatCacheError(
            f"{path} has more than the limit of {limits.XML_PARTS:,} elements and attributes; save it as CSV"
        )
    root = parse_xml(path, text)
    placemarks = _named(root, "Placemark")
    if placemarks or local_name(root.tag) == "kml":
        return "KML", [_placemark(one) for one in placemarks]
    return "XML", records_in(path, _content(root), wanted, member)


def _named(element: Element, name: str) -> list[Element]:
    return [inner for inner in element.iter() if local_name(inner.tag) == name]


def _placemark(placemark: Element) -> Record:
    """Its name and data, and its position if it has one point. KML gives the longitude first."""
    record: Record = {"name": placemark.findtext("{*}name", "")}
    for field in placemark.iterfind("{*}ExtendedData//*[@name]"):
        record[field.attrib["name"]] = field.findtext("{*}value", field.text or "")
    points = placemark.findall(".//{*}Point/{*}coordinates")
    if len(points) == 1 and (position := (points[0].text or "").strip()):
        longitude, _, rest = position.partition(",")
        record["geometry"] = {"longitude": longitude, "latitude": rest.partition(",")[0]}
    return record


def _content(element: Element) -> Any:
    """As JSON would hold it. Elements of one name are a list, also if they are numbered, as GS1 and GS2 are."""
    attributes = {local_name(key): value for key, value in element.attrib.items()}
    text = (element.text or "").strip()
    if not len(element) and (text or not attributes):
        return text
    alike: dict[str, list[Any]] = {}
    for child in element:
        name = local_name(child.tag)
        content = _content(child)
        if isinstance(content, dict):
            name = re.sub(r"(?<=\D)\d+$", "", name)
        elif unit := child.get("unit") or child.get("units"):
            name = f"{name} ({unit})"
        alike.setdefault(name, []).append(content)
    return attributes | {name: found[0] if len(found) == 1 else found for name, found in alike.items()}
