import json

from support.files import encode
from support.histories import CAMERA_TABLES, jpeg, photo, round_trip
from support.results_folder import run_command


def history(folder, content, *flags):
    (folder / "image").write_bytes(content)
    return run_command("history", folder / "image", *flags)


def test_json_holds_the_history_of_a_record(tmp_path):
    status, output = history(tmp_path, jpeg(round_trip(photo(), 75), 90), "--json", "--qf1", 75)
    found = json.loads(output)["history"]
    assert (status, found["qf1"], found["qf2"], found["given"]) == (0, 75, 90, ["qf1"])


def test_non_standard_tables_are_printed(tmp_path):
    status, output = history(tmp_path, encode(round_trip(photo(), CAMERA_TABLES), "PNG"))
    assert status == 0
    assert output.startswith("Case D: compressed with non-standard tables")
    assert "  3   5   7   9" in output


def test_having_no_history_is_an_answer(tmp_path):
    status, output = history(tmp_path, jpeg(photo(), 90), "--json")
    answer = json.loads(output)
    assert (status, answer["history"], answer["reason"]) == (0, None, "compressed_once")


def test_an_unreadable_file_is_an_error(tmp_path):
    status, output = history(tmp_path, jpeg(photo(), 90)[:2000])
    assert (status, output.count("\n")) == (2, 1)
