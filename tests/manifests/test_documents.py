import codecs
import json

import pytest
import yaml

from chainsched.errors import InputError
from chainsched.manifests import documents
from chainsched.manifests.documents import read_documents
from chainsched.manifests.yamltext import MAX_DEPTH, write_yaml

HEAD = "apiVersion: v1\nkind: Node\n"
OBJECTS = [{"apiVersion": "v1", "kind": "Node", "metadata": {"name": name}, "note": "750µs"} for name in "ab"]
CLEAN = yaml.safe_dump_all(OBJECTS, allow_unicode=True)
LIST = {"apiVersion": "v1", "kind": "List", "items": OBJECTS}


def read(text):
    return read_documents(text if isinstance(text, bytes) else text.encode(), "f")


SAVED = {
    "UTF-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16 from PowerShell": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "marked files joined": "".join(f"\ufeff---\n{yaml.safe_dump(each)}" for each in OBJECTS),
    "empty documents": f"---\n# nothing\n---\n{CLEAN}---\n---\nnull\n...\n",
    "a List": yaml.safe_dump(LIST),
    "a List in a List": yaml.safe_dump(LIST | {"items": [LIST]}),
    "a typed list": json.dumps(
        LIST | {"kind": "NodeList", "items": [{key: each[key] for key in ("metadata", "note")} for each in OBJECTS]}
    ),
    "JSON with tabs, in UTF-16": json.dumps(LIST, indent="\t").encode("utf-16"),
    "JSON end to end": "".join(map(json.dumps, OBJECTS)),
    "JSON between dashes": "\n---\n".join(map(json.dumps, OBJECTS)),
    "flow YAML": yaml.safe_dump(LIST, default_flow_style=True),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved):
    assert [each.body for each in read(saved)] == OBJECTS


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("y", True), ("N", False), ("off", False), ("~", None), ("'no'", "no"), ("!!str 1", "1"), ("yEs", "yEs")],
        *[("010", 8), ("0o10", 8), ("08", 8), ("0x1f", 31), ("1_000", 1000), ("1e3", 1000), ("-2.0", -2), (".5", 0.5)],
        *[("1:30", "1:30"), ("2026-01-31", "2026-01-31"), ("120k", "120k"), ("1e999", "1e999"), ("=", "=")],
        ("{1: a, yes: b}", {"1": "a", "true": "b"}),
        ("[&a {p: 1, q: 1}, {<<: *a, q: 2}]", [{"p": 1, "q": 1}, {"p": 1, "q": 2}]),
        ("{<<: [{p: 1}, {p: 2, q: 2}]}", {"p": 1, "q": 2}),
        ("{p: 2, <<: {p: 1}}", {"p": 1}),
    ],
)
def test_values_are_typed_as_kubectl_types_them(text, value):
    assert repr(read(f"{HEAD}value: {text}")[0].body["value"]) == repr(value)


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30))
BAD = {
    "a legacy code page": (f"{HEAD}delay: 5µs".encode("cp1252"), "f:3: byte 0xb5 is not UTF-8"),
    "a control character": (f"{HEAD}a: \0", "f:3: not valid YAML"),
    "a tab": (f"{HEAD}spec:\n\ta: 1", "f:4: .* has a tab"),
    "a space from a web page": (f"{HEAD}spec:\xa0\n  a: 1", "has a no-break space"),
    "a fence from a chat": (f"```yaml\n{HEAD}```", "f:1: .* Markdown fence"),
    "a comment in JSON": ('// nodes\n{\n"kind": "Node"}', "JSON has no comments"),
    "a duplicate key": (f"{HEAD}spec:\n  a: 1\n  a: 2", "f:5: duplicate key 'a'"),
    "a duplicate key after a merge": (f"{HEAD}<<: {{a: 0}}\na: 1\na: 2", "f:5: duplicate key 'a'"),
    "a duplicate key in JSON": ('{"kind": "a", "kind": "b"}', "f:1: duplicate key 'kind'"),
    "a missing separator": (HEAD * 2, "f:3: .* --- missing"),
    "half an emoji": ('{"a": "\\ud83d\\ude00 \\\\ud83d",\n"b": "\\ud83d"}', r"f:2: \\ud83d is only half"),
    "cut-off JSON": ('{"kind": "Node",\n"a": [1', "f:2: not valid JSON"),
    "a template": (f"{HEAD}name: {{{{ .Name }}}}", "f:3: .* not been rendered"),
    "an alias of itself": (f"{HEAD}a: &a [*a]", r"f:3: \*a names no anchor"),
    "an alias bomb": (HEAD + LAUGHS, "aliases expand past the limit of 8 MiB"),
    "aliases of a long text": (f"{HEAD}a: &a {'x' * 2**20}\nb: [{'*a,' * 9}]", "aliases expand past"),
    "deep YAML": ("[" * 10**6, "limit of 100 levels"),
    "deep JSON": ('{"a":' * 10**6, "limit of 100 levels"),
    "depth by aliases": (f"a: &a {'[' * 60}{']' * 60}\nb: {'[' * 60}*a{']' * 60}", "limit of 100 levels"),
    "prose": ("hello", "f:1: expected an object with apiVersion and kind, not 'hello'"),
    "a bare list": (json.dumps(OBJECTS), "wrap it in `kind: List`"),
    "no kind": (f"{HEAD}---\napiVersion: v1", "f:4: kind: is required"),
    "an item with no version": ("apiVersion: v1\nkind: List\nitems:\n- kind: Pod", "f:4: Pod: apiVersion: is required"),
}


@pytest.mark.parametrize(("text", "message"), BAD.values(), ids=BAD)
def test_a_bad_file_is_refused_with_its_line_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("start", ["", "# YAML\n"])
def test_the_nesting_limit_is_exact(start):
    def nested(depth):
        return f'{start}{{"apiVersion": "v1", "kind": "Node", "a": {"[" * (depth - 1)}{"]" * (depth - 1)}}}'

    assert len(read(nested(MAX_DEPTH))) == 1
    with pytest.raises(InputError, match="nested deeper"):
        read(nested(MAX_DEPTH + 1))


def test_too_many_bytes_are_refused_unread(monkeypatch):
    monkeypatch.setattr(documents, "MAX_FILE_BYTES", len(HEAD))
    with pytest.raises(InputError, match="larger than the limit"):
        read(HEAD + "\n")


def test_written_text_stays_text():
    body = OBJECTS[0] | {"names": ["y", "no", "1e3", "08", "1:30", "", "null", "<<"]}
    assert read(write_yaml(body))[0].body == yaml.safe_load(write_yaml(body)) == body
