"""Each record is kept and still true, rewritten to be true, or dropped with a note."""

import io
import itertools
import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps, PngImagePlugin

from tests.support.other_readers import by_exiftool, by_imagej, by_libtiff, with_exiftool

PICTURE = Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 60, 3), np.uint8))
LENS = b"EF24-70mm f/2.8L II USM\0"


def camera_exif(orientation):
    """A record like Canon's, whose maker's note points at the lens's name from the start of the record."""

    def directory(entries, following=0):
        return (
            struct.pack("<H", len(entries))
            + b"".join(struct.pack("<HHII", *e) for e in entries)
            + struct.pack("<I", following)
        )

    PICTURE.resize((8, 8)).save(thumbnail := io.BytesIO(), "JPEG")
    main = [
        (271, 2, 6, 100),
        (274, 3, 1, orientation),
        (282, 5, 1, 110),
        (283, 5, 1, 118),
        (34665, 4, 1, 130),
    ]
    parts = {
        0: b"II*\0\x08\0\0\0" + directory(main, 260),
        100: b"Canon\0",
        110: struct.pack("<4I", 300, 1, 150, 1),
        130: directory(
            [(37396, 3, 2, 0x00140030), (37500, 7, 42, 200), (40962, 3, 1, 60), (40963, 4, 1, 40)]
        ),
        200: directory([(0x95, 2, len(LENS), 218)]) + LENS,
        260: directory([(513, 4, 1, 300), (514, 4, 1, thumbnail.tell())]),
        300: thumbnail.getvalue(),
    }
    record = b""
    for offset, part in parts.items():
        record = record.ljust(offset, b"\0") + part
    return b"Exif\0\0" + record


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_exif_stays_true_and_its_offsets_stay_valid(copy, suffix):
    PICTURE.save("in.jpg", exif=camera_exif(6))
    assert by_exiftool("in.jpg").keys() >= {"ThumbnailImage", "SubjectArea"}
    run = copy("in.jpg", "-o", f"out.{suffix}", "--crop", "0,5,30,50")
    tags = by_exiftool(f"out.{suffix}")
    assert tags["LensModel"] == LENS[:-1].decode()
    assert (tags.get("Orientation", 1), tags["ExifImageWidth"], tags["ExifImageHeight"]) == (1, 30, 50)
    assert [Image.open(f"out.{suffix}").getexif()[tag] for tag in (282, 283)] == [150, 300]
    assert "ThumbnailImage" not in tags and tags["SubjectArea"] == "19 43"  # from column 48 and row 20
    assert b"JFIF" not in Path(f"out.{suffix}").read_bytes()[20:]
    assert "thumbnail" in run.err
    assert "subject" in copy("in.jpg", "-o", f"top.{suffix}", "--crop", "0,0,30,30").err
    assert "SubjectArea" not in by_exiftool(f"top.{suffix}")


def test_exiftool_finds_nothing_new_in_a_jpeg(copy):
    PICTURE.save("in.jpg", exif=camera_exif(1))
    copy("in.jpg", "-o", "out.jpg")
    assert by_exiftool("out.jpg")["Warnings"] <= by_exiftool("in.jpg")["Warnings"]


@pytest.mark.parametrize("length", [3, 12, 40, 140])
def test_a_damaged_exif_record_is_left_out_with_a_note(copy, length):
    PICTURE.save("in.png", exif=camera_exif(1)[: 6 + length])
    assert "EXIF record is damaged" in copy("in.png", "-o", "out.png").err
    assert "exif" not in Image.open("out.png").info


XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:e="http://ns.adobe.com/exif/1.0/"
 xmlns:C="http://ns.google.com/photos/1.0/container/" xmlns:xmp="http://ns.adobe.com/xap/1.0/"
 hdrgm:Version="1.0" xmp:Rating="4"><e:PixelXDimension>60</e:PixelXDimension>
<C:Directory><rdf:Seq><rdf:li>GainMap</rdf:li></rdf:Seq></C:Directory></rdf:Description></rdf:RDF></x:xmpmeta>"""


def test_a_second_picture_is_dropped_with_a_note_and_no_longer_announced(copy):
    PICTURE.save("in.jpg", "MPO", save_all=True, append_images=[PICTURE], xmp=XMP)
    assert "other pictures" in copy("in.jpg", "-o", "out.jpg", "--crop", "0,0,25,25").err
    record = Image.open("out.jpg").info["xmp"]
    assert b"GainMap" not in record
    assert b"hdrgm:Version" not in record
    assert by_exiftool("out.jpg").items() >= {"Rating": 4, "ExifImageWidth": 25}.items()


def test_a_video_after_a_jpeg_is_noted(copy):
    PICTURE.save("in.jpg")
    assert not copy("in.jpg", "-o", "plain.jpg").err
    Path("in.jpg").write_bytes(Path("in.jpg").read_bytes() + b"\0\0\0\x18ftypmp42" + bytes(40))
    assert "video" in copy("in.jpg", "-o", "out.jpg").err


def test_png_chunks_are_kept_moved_or_named(copy):
    chunks = {b"sBIT": b"\5\6\5", b"sCAL": b"\x010.5\x000.25", b"oFFs": struct.pack(">iiB", 100, 200, 0)}
    chunks |= {b"mDCV": bytes(range(24)), b"cLLI": bytes(8), b"prVt": b"safe to copy"}
    PICTURE.save(file := io.BytesIO(), "PNG")
    with Path("in.png").open("wb") as png:
        png.write(file.getvalue()[:33])
        for name, body in chunks.items():
            PngImagePlugin.putchunk(png, name, body)
        PngImagePlugin.putchunk(png, b"tIME", struct.pack(">H5B", 2020, 1, 2, 3, 4, 5))
        png.write(file.getvalue()[33:])
    run = copy("in.png", "-o", "out.png", "--crop", "7,3,20,20")
    written = Path("out.png").read_bytes()
    assert b"tIME" not in written and "tIME" not in run.err
    for name, body in (chunks | {b"oFFs": struct.pack(">iiB", 107, 203, 0)}).items():
        kept = name not in (b"sBIT", b"cLLI")
        assert (name + body in written, name.decode() in run.err) == (kept, not kept)
    assert "PNG text and calibration" in copy("in.png", "-o", "out.tif").err


def raw_profile(kind, data, title=None):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text(
        f"Raw profile type {kind}", f"\n{title or kind}\n{len(data):8}\n{data.hex(chr(10), -36)}\n", zip=True
    )
    return chunks


@pytest.mark.parametrize(("kind", "title"), [("exif", None), ("APP1", "generic profile")])
def test_exif_in_a_pngs_text_is_exif(copy, kind, title):
    PICTURE.save("in.png", pnginfo=raw_profile(kind, camera_exif(6), title))
    assert "ThumbnailImage" in by_exiftool("in.png")
    copy("in.png", "-o", "out.png", "--crop", "0,5,30,50")
    tags = by_exiftool("out.png")
    assert (tags["LensModel"], tags["Orientation"]) == (
        LENS[:-1].decode(),
        1,
    ) and "ThumbnailImage" not in tags
    assert np.array_equal(Image.open("out.png"), np.rot90(PICTURE, -1)[5:55, :30])


@pytest.mark.parametrize("place", ["strips", "maker's note", "photoshop"])
def test_no_small_copy_outlives_a_crop(copy, place):
    PICTURE.resize((8, 8)).save(file := io.BytesIO(), "JPEG")
    small, exif = file.getvalue(), Image.Exif()
    if place == "strips":
        small, entry = PICTURE.resize((8, 8)).tobytes(), struct.Struct("<HHII").pack
        second = b"\2\0" + entry(273, 4, 1, 44) + entry(279, 4, 1, len(small)) + bytes(4)
        PICTURE.save("in.png", exif=b"Exif\0\0II*\0\x08\0\0\0\0\0\x0e\0\0\0" + second + small)
    elif place == "photoshop":
        resource = b"8BIM\x04\x0c\0\0" + (28 + len(small)).to_bytes(4) + bytes(28) + small
        PICTURE.save("in.png", pnginfo=raw_profile("8bim", resource))
    else:
        exif.get_ifd(34665)[37500] = b"OLYMPUS\0" + small
        PICTURE.save("in.png", exif=exif)
    assert copy("in.png", "-o", "out.png", "--crop", "0,0,5,5").status == 0
    assert small[-60:] not in Path("out.png").read_bytes() and not Image.open("out.png").text.keys() - {
        "Software",
        "deblur",
    }


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_an_orientation_in_xmp_alone_is_applied(copy, suffix):
    record = XMP.replace(
        b'xmp:Rating="4"', b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="8"'
    )
    texts = PngImagePlugin.PngInfo()
    texts.add_itxt("XML:com.adobe.xmp", record.decode())
    PICTURE.save(name := f"in.{suffix}", xmp=record, pnginfo=texts, tiffinfo={700: record})
    copy(name, "-o", "out.png")
    assert np.array_equal(Image.open("out.png"), ImageOps.exif_transpose(Image.open(name)))
    assert (Image.open("out.png").size, by_exiftool("out.png")["Orientation"]) == ((40, 60), 1)


def test_captions_credits_and_the_exposure_pass_through_every_format(copy):
    PICTURE.save("0.jpg", exif=camera_exif(1), comment="Café")
    captions = {"Caption-Abstract": "Zoë <&> Åsa", "By-line": "José", "Credit": "Agency"}
    others = {"FNumber": 2.8, "GPSLatitude": 48.5, "Artist": "A. N.", "ImageDescription": "A test"}
    with_exiftool("0.jpg", {f"IPTC:{name}": value for name, value in captions.items()} | others)
    names = ["0.jpg", "1.tif", "2.tif", "3.png", "4.jpg", "5.webp"]
    for source, target in itertools.pairwise(names):
        assert "record" not in copy(source, "-o", target).err.replace("EXIF record is", "")
    for name in ("2.tif", "3.png", "4.jpg"):
        assert by_exiftool(name).items() >= (captions | others | {"LensModel": LENS[:-1].decode()}).items(), (
            name
        )
    in_xmp = {"Description": captions["Caption-Abstract"], "Creator": "José", "UserComment": "Café"}
    assert by_exiftool("5.webp").items() >= (in_xmp | others | {"Credit": "Agency"}).items()
    assert np.array_equal(by_imagej("2.tif")[0], np.moveaxis(np.asarray(Image.open("0.jpg")), 2, 0))
    assert np.array_equal(by_libtiff("2.tif")[0], Image.open("0.jpg"))


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_a_marked_face_follows_a_turn_and_a_crop_or_goes_with_what_is_cut_off(copy, orientation):
    picture, exif = np.zeros((40, 80), np.uint8), Image.Exif()
    picture[16:20, 32:48], exif[274] = 255, orientation
    Image.fromarray(picture).save("in.png", exif=exif)
    faces = {"Seen": (0.5, 0.45, 0.2, 0.1), "Unseen": (0.02, 0.02, 0.02, 0.02)}
    areas = ",".join(
        f"{{Name={who},Area={{X={x},Y={y},W={w},H={h}}}}}" for who, (x, y, w, h) in faces.items()
    )
    with_exiftool(
        "in.png", {"RegionInfo": f"{{RegionList=[{areas}]}}", "RegionRectangle": "0.4, 0.4, 0.2, 0.1"}
    )
    copy("in.png", "-o", "out.png", "--crop", "8,10,50,20" if orientation < 5 else "10,8,20,50")
    tags, result = by_exiftool("out.png"), Image.open("out.png")
    left, top, right, bottom = np.divide(result.getbbox(), result.size * 2)
    expected = [(left + right) / 2, (top + bottom) / 2, right - left, bottom - top]
    assert tags["RegionName"] == "Seen"
    assert [tags[f"RegionArea{name}"] for name in "XYWH"] == pytest.approx(expected, abs=1e-5)
    assert np.array(tags["RegionRectangle"].split(","), float) == pytest.approx(
        [left, top, *expected[2:]], abs=1e-5
    )


def test_iptc_regions_and_credits_that_exiftool_wrote_follow_a_turn_and_a_crop(copy):
    exif = Image.Exif()
    exif[274] = 6  # with the crop below, (x, y) goes to (35 - y, x - 10) of 30×40
    PICTURE.save("in.png", exif=exif)
    boundaries = {
        "Box": "RbShape=rectangle,RbUnit=pixel,RbX=20,RbY=10,RbW=12,RbH=6",
        "Gone": "RbShape=rectangle,RbUnit=relative,RbX=0,RbY=0,RbW=0.1,RbH=0.1",
        "Disc": "RbShape=circle,RbUnit=relative,RbX=0.5,RbY=0.5,RbRx=0.1",
        "Line": "RbShape=polygon,RbUnit=pixel,RbVertices=[{RbX=15,RbY=8},{RbX=40,RbY=30}]",
    }
    regions = ",".join(f"{{RId={name},RegionBoundary={{{each}}}}}" for name, each in boundaries.items())
    with_exiftool(
        "in.png", {"ImageRegion": f"[{regions}]", "IPTC:Credit": "Agency", "XMP:SubjectLocation": 20}
    )
    with_exiftool("in.png", {"XMP:SubjectLocation+": 12})
    copy("in.png", "-o", "out.jpg", "--crop", "5,10,30,40")
    tags = by_exiftool("out.jpg")
    assert tags["ImageRegionID"] == ["Box", "Disc", "Line"]
    found = [
        tags[f"ImageRegionBoundary{name}"] for name in ("X", "Y", "W", "H", "Rx", "VerticesX", "VerticesY")
    ]
    assert found == [[19, 0.5], [10, 0.5], 6, 12, 0.2, [27, 5], [5, 30]]
    assert (tags["Credit"], tags["SubjectLocation"]) == ("Agency", [22, 10])


def test_a_record_too_large_for_one_segment_passes_through_jpeg(copy):
    PICTURE.save("0.jpg")
    panorama = {"CroppedAreaImageWidthPixels": 60, "CroppedAreaImageHeightPixels": 40}
    panorama |= {"CroppedAreaLeftPixels": 100, "CroppedAreaTopPixels": 5}
    texts = {"Description": "é & more " * 8000 + ".", "Credit": "Agency"}
    with_exiftool("0.jpg", {f"XMP:{name}": value for name, value in (texts | panorama).items()})
    assert b"xmp/extension" in Path("0.jpg").read_bytes()
    copy("0.jpg", "-o", "1.png")
    assert "XMP" not in copy("1.png", "-o", "2.jpg", "--crop", "10,4,30,20").err
    expected = texts | dict(zip(panorama, (30, 20, 110, 9), strict=True))
    assert by_exiftool("2.jpg").items() >= expected.items()
    assert b"Agency" in Image.open("2.jpg").info["xmp"]
