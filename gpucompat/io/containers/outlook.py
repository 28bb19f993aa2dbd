"""Outlook's own containers, which are recognised and not read."""

from typing import BinaryIO, NoReturn

from gpucompat.io.containers.member import unread_container


def refuse_tnef(_file: BinaryIO) -> NoReturn:
    raise unread_container(
        "this winmail.dat (TNEF) attachment",
        "Open the message in Outlook, save its attachments and scan those.",
    )


def refuse_pst(_file: BinaryIO) -> NoReturn:
    raise unread_container("this Outlook mailbox", "Export its messages as .eml or mbox, and scan those.")
