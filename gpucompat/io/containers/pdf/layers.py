"""Which optional content shows when a PDF is opened (ISO 32000-1, section 8.11)."""

from typing import Any

import pypdf

from gpucompat.io.containers.pdf.objects import entry, items_of, reference_to


class Layers:
    """In doubt a layer shows: one that may come on for printing, or by a rule, counts as drawn."""

    def __init__(self, reader: pypdf.PdfReader) -> None:
        self._settings = entry(entry(reader.root_object, "/OCProperties"), "/D")

    def shows(self, reference: Any) -> bool:
        """`reference` is the value of an /OC entry, or None."""
        if reference is None:
            return True
        layer = reference.get_object()
        if entry(layer, "/Type") != "/OCMD":
            return not self._is_off(reference)
        members = entry(layer, "/OCGs")
        references = members if isinstance(members, list) else [reference_to(layer, "/OCGs")]
        is_plain = entry(layer, "/P") in (None, "/AnyOn", "/AllOn") and "/VE" not in layer
        return not (is_plain and items_of(members) and all(map(self._is_off, references)))

    def _is_off(self, reference: Any) -> bool:
        usage = entry(reference.get_object(), "/Usage")
        if "/ON" in (
            entry(entry(usage, "/Print"), "/PrintState"),
            entry(entry(usage, "/View"), "/ViewState"),
        ):
            return False
        on, off = (reference in (entry(self._settings, key) or ()) for key in ("/ON", "/OFF"))
        return not on and (off or entry(self._settings, "/BaseState") == "/OFF")
