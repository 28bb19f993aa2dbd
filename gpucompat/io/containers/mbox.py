"""The messages of a mailbox in the mbox format. Only their places are kept, so it may be of any size."""

import re
from itertools import islice, pairwise
from typing import BinaryIO

from gpucompat.io.containers.member import MAX_MEMBERS, Member, known_format
from gpucompat.io.containers.span import Span
from gpucompat.io.formats import FORMATS, MAIL_HEADER

# Not every program quotes "From " in a message's text, so a header must follow.
_SEPARATOR = re.compile(rb"\n(?=From [^\n]{0,999}+\n(?:>From [^\n]*+\n)?%b)" % MAIL_HEADER)
_MAIL = next(each for each in FORMATS if each.name == "mail")


def mbox_members(file: BinaryIO) -> list[Member]:
    mailbox = Span.whole(file)
    # One over the limit is enough to have the mailbox refused.
    starts = [end for _, end, _ in islice(mailbox.search(_SEPARATOR), MAX_MEMBERS + 1)]
    if not starts or mailbox.between(0, starts[0]).head(1024).strip():
        starts.insert(0, 0)
    messages = (mailbox.between(start, end) for start, end in pairwise([*starts, mailbox.end]))
    identify = known_format(_MAIL)
    return [
        Member(f"message-{number}", message.size, message.read, identify, is_structure=True)
        for number, message in enumerate(messages, 1)
    ]
