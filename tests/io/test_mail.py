"""Pictures in mail come out as they were attached, whoever wrote the message."""

import base64
import binascii
import hashlib
import mailbox
import sys
import tracemalloc
from contextlib import closing
from email import policy
from email.message import EmailMessage

import numpy as np
import pytest
from support.files import (
    encode,
    fault_of,
    hashes,
    observation_of,
    picture,
    reasons,
    reasons_under_a_cap,
    zipped,
)

from gpucompat.errors import ImageError
from gpucompat.io.containers import mbox, member, span
from gpucompat.io.containers.tree import Listing
from gpucompat.io.readers import Reader, read_file

JPEG = encode(picture(), "JPEG")
HASH = hashlib.sha256(JPEG).hexdigest()
BASE64 = base64.encodebytes(JPEG)


def message(*attachments, text="See the photographs.\nFrom the scene,\nA claimant\n", **settings):
    mail = EmailMessage()
    mail["From"], mail["Subject"] = "a@example.invalid", "Claim"
    mail.set_content(text)
    for name, content in attachments:
        if isinstance(content, EmailMessage):
            mail.add_attachment(content)
        else:
            mail.add_attachment(content, "application", "octet-stream", filename=name, **settings)
    return mail


def multipart(*parts, end=b"--b--\n"):
    head = b'From: a@example.invalid\nContent-Type: multipart/mixed;\n boundary="b"\n\n'
    return head + b"".join(b"--b\n%s\n" % part for part in parts) + end


@pytest.mark.parametrize("style", [policy.default, policy.SMTP, policy.SMTPUTF8], ids=["LF", "CRLF", "UTF-8"])
@pytest.mark.parametrize("encoding", ["base64", "quoted-printable"])
def test_attachments_inline_pictures_and_forwarded_messages(style, encoding, unpack, tmp_path):
    mail = message()
    mail.add_alternative('<img src="cid:1">', subtype="html")
    mail.get_payload()[1].add_related(JPEG, "image", "jpeg", cid="<1>")
    mail.add_attachment(JPEG, "image", "jpeg", filename="Schäden " * 12 + ".jpg", cte=encoding)
    mail.add_attachment(b"Dear all", "application", "msword", filename="letter.doc")
    mail.add_attachment(message((None, message(("a.zip", zipped({"b.jpg": JPEG}))))))
    found = unpack(mail.as_bytes(policy=style))
    names = ["part-6.jpeg", "Schäden " * 12 + ".jpg", "forwarded-1/forwarded-2/a.zip/b.jpg"]
    assert hashes(found) == dict.fromkeys(names, HASH)
    assert read_file(tmp_path / "file", 99).content.others == ["letter.doc"]


ENCODED = b"Content-Transfer-Encoding: Base64 \n"
UUENCODED = b"begin 644 a.jpg\n%s`\nend" % b"".join(
    binascii.b2a_uu(JPEG[at : at + 45], backtick=True) for at in range(0, len(JPEG), 45)
)
FORMS = {
    "the picture as the whole body": (
        b"Subject: x\nContent-Type: image/jpeg\n%s\n%s" % (ENCODED, BASE64),
        "part-1.jpeg",
    ),
    "a byte order mark": (b"\xef\xbb\xbf" + multipart(ENCODED + b"\n" + BASE64), "part-2"),
    "long signatures first": (
        b"ARC-Seal: " + b"x\n " * 3000 + b"\n" + multipart(ENCODED + b"\n" + BASE64),
        "part-2",
    ),
    "a header line that is no field": (multipart(b"X-A: b\nwrapped\n" + ENCODED + b"\n" + BASE64), "part-2"),
    "no padding": (multipart(ENCODED + b"\n" + BASE64.rstrip(b"=\n")), "part-2"),
    "binary": (multipart(b"Content-Type: image/png\n\n" + JPEG), "part-2.png"),
    "encoded words": (multipart(b'Content-Type: a/b; name="=?iso-8859-1?Q?=E4.jpg?="\n\n' + JPEG), "ä.jpg"),
    "a name with a path": (multipart(b'Content-Type: a/b; name="../x/a.jpg"\n\n' + JPEG), "a.jpg"),
    "MHTML": (
        multipart(b"Content-Type: image/jpeg\nContent-Location: file:///x/a%20b.jpg?v=1\n\n" + JPEG),
        "a b.jpg",
    ),
    "a data URL": (
        multipart(b'Content-Type: text/html\n\n<img src="data:image/jpeg;base64,%s">' % BASE64),
        "part-2/inline-1.jpeg",
    ),
    "uuencoded text": (b"Subject: x\n\nHello\n" + UUENCODED, "a.jpg"),
    "an encoded message": (
        multipart(
            b"Content-Type: message/rfc822\n%s\n%s"
            % (ENCODED, base64.encodebytes(bytes(message(("a", JPEG)))))
        ),
        "part-2/a",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_odd_forms_hide_no_picture(form, unpack):
    data, name = FORMS[form]
    assert hashes(unpack(data)) == {name: HASH}


def test_what_may_have_held_pictures_gets_a_record(unpack):
    part = b"Content-Type: image/jpeg\n%s\n%s" % (ENCODED, BASE64)
    cut = unpack(multipart(part, part[:1001], end=b""))
    assert reasons(cut) == {"part-2.jpeg": None, "part-3.jpeg": "truncated", "part-1": "truncated"}
    assert reasons(unpack(multipart(part).replace(b'"b"', b'"c"'))) == {"part-1": "damaged"}
    tnef = message(("winmail.dat", b"\x78\x9f\x3e\x22" + JPEG))
    assert reasons(unpack(bytes(tnef))) == {"winmail.dat": "unread_container"}


def write_mailbox(path, messages):
    with closing(mailbox.mbox(path)) as box:
        for each in messages:
            box.add(each)
    return path.read_bytes()


def test_a_mailbox_is_cut_at_its_messages_wherever_the_pieces_end(unpack, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 3, 12)
    messages = [message(*((f"{n}.jpg", JPEG) for n in range(count))) for count in counts]
    data = write_mailbox(tmp_path / "box", messages)
    expected = {f"message-{at}/{n}.jpg": HASH for at, count in enumerate(counts, 1) for n in range(count)}
    for size in rng.integers(50, 3000, 4):
        monkeypatch.setattr(span, "_PIECE_BYTES", int(size))
        for variant in (data, data.replace(b"\n>From", b"\nFrom"), data.replace(b"\n", b"\r\n")):
            assert hashes(unpack(variant)) == expected
    assert observation_of(write_mailbox(tmp_path / "plain", [message()]), tmp_path) == Listing()


def test_memory_does_not_grow_with_a_mailboxs_content(tmp_path):
    one = write_mailbox(tmp_path / "one", [message(("a.jpg", JPEG + bytes(200_000)))])

    def peak(count):
        (tmp_path / "box").write_bytes(one * count)
        tracemalloc.start()
        with closing(Reader()) as reader:
            names = reader.read(tmp_path / "box", 10**6).content.pictures
            assert [reader.read(f"{tmp_path}/box/{name}", 10**6).header.width for name in names] == [
                61
            ] * count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(10) * 1.2 > peak(100) < len(one) * 20


def test_too_many_messages_are_refused(tmp_path, monkeypatch):
    for module in (member, mbox):
        monkeypatch.setattr(module, "MAX_MEMBERS", 5)
    assert fault_of(write_mailbox(tmp_path / "box", [message()] * 9), tmp_path).reason == "over_limit"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_mail_keeps_to_the_limits_under_a_memory_cap(tmp_path):
    nested = b"Content-Type: message/rfc822\n\n" * 50_000
    large = multipart(
        ENCODED + b"\n" + base64.encodebytes(JPEG + bytes(-len(JPEG) % 3)) + (b"A" * 76 + b"\n") * 10**6
    )
    assert reasons_under_a_cap([nested, large], tmp_path) == ["over_limit", "read"]


def test_random_damage_gives_pictures_or_faults(unpack, tmp_path):
    data, rng, faults = (
        bytes(message(("ä.jpg", JPEG), (None, message(("b.jpg", JPEG))))),
        np.random.default_rng(0),
        0,
    )
    for position, value in zip(rng.integers(-200, 600, 200), rng.bytes(200), strict=True):
        (tmp_path / "a").write_bytes(damaged := data[:position] + bytes([value]) + data[position:][1:])
        is_read = isinstance(read_file(tmp_path / "a", 10**6).content, Listing)
        faults += not is_read or any(
            isinstance(each.content, ImageError) for each in unpack(damaged).values()
        )
    assert 0 < faults < 200
