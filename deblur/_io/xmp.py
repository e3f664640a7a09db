"""XMP records, kept true of the restored picture."""

from xml.dom import minidom
from xml.parsers.expat import ExpatError

_TIFF, _EXIF = "http://ns.adobe.com/tiff/1.0/", "http://ns.adobe.com/exif/1.0/"
_GOOGLE = "http://ns.google.com/photos/1.0/"

# Each rule is the start of a namespace, the start of a property's name, and what such properties describe.
_ELSEWHERE_IN_THE_FILE = (
    ("http://ns.adobe.com/hdr-gain-map/", "", "an HDR gain map"),
    ("http://ns.apple.com/HDRGainMap/", "", "an HDR gain map"),
    (_GOOGLE + "container/", "", "further pictures or a video"),
    (_GOOGLE + "camera/", "MotionPhoto", "further pictures or a video"),
    (_GOOGLE + "camera/", "MicroVideo", "further pictures or a video"),
    (_GOOGLE + "depthmap/", "", "a depth map"),
    (_GOOGLE + "image/", "", "further pictures or a video"),
    ("http://ns.google.com/photos/dd/", "", "a depth map"),
    ("http://ns.adobe.com/xmp/note/", "HasExtendedXMP", "an extension of the record"),
    ("http://ns.adobe.com/xap/1.0/", "Thumbnails", "a thumbnail"),
)
_PLACES = (
    ("http://www.metadataworkinggroup.com/schemas/regions/", "Regions", "marked regions"),
    ("http://ns.microsoft.com/photo/1.2/", "RegionInfo", "marked regions"),
    ("http://iptc.org/std/Iptc4xmpExt/", "ImageRegion", "marked regions"),
    (_EXIF, "SubjectArea", "marked regions"),
    (_EXIF, "SubjectLocation", "marked regions"),
    (_GOOGLE + "panorama/", "", "a panorama's layout"),
)


def revised(record: bytes, width: int, height: int, *, moved: bool, notes: list[str]) -> bytes | None:
    """Return the record for an upright picture of this size, without what is gone.

    `moved` says that the picture was turned or cropped, so that places in it have changed.
    """
    try:
        document = minidom.parseString(record.strip(b"\0 \r\n\t"))
    except (ExpatError, ValueError, LookupError):
        notes.append("the XMP record is damaged and was left out")
        return None
    values = {(_TIFF, "Orientation"): 1}
    values |= dict.fromkeys([(_TIFF, "ImageWidth"), (_EXIF, "PixelXDimension")], width)
    values |= dict.fromkeys([(_TIFF, "ImageLength"), (_EXIF, "PixelYDimension")], height)
    rules, gone, changed = _ELSEWHERE_IN_THE_FILE + _PLACES * moved, {}, False
    for element in document.getElementsByTagName("*"):
        for node in (element, *element.attributes.values()):
            space, name = node.namespaceURI or "", node.localName or ""
            text = element.firstChild if node is element else node
            if what := next((w for s, n, w in rules if space.startswith(s) and name.startswith(n)), None):
                gone[what] = True
                if isinstance(node, minidom.Attr):
                    element.removeAttributeNode(node)
                elif element.parentNode:
                    element.parentNode.removeChild(element)
            elif (space, name) in values and text and text.nodeValue != str(values[space, name]):
                text.nodeValue, changed = str(values[space, name]), True
    if gone:
        notes.append(f"the XMP record no longer describes what the output lacks: {'; '.join(gone)}")
    return "".join(node.toxml() for node in document.childNodes).encode() if gone or changed else record
