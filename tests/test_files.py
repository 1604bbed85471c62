import json

import pytest

from pipeline.files import write_json


def test_result_files_are_strict_json_and_replaced_whole(tmp_path):
    path = tmp_path / "result.json"
    write_json({"gap": float("inf"), "ids": ("ü",)}, path)
    with pytest.raises(TypeError):
        write_json({"gap": object()}, path)
    assert json.loads(path.read_text()) == {"gap": None, "ids": ["ü"]}
