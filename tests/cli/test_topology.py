import gzip
import json

import pytest

from chainsched.manifests.maps.reading import MAX_MAP_BYTES
from chainsched.manifests.specs import MAX_SWITCHES
from tests.cli.commands import data_of, run
from tests.manifests.maps import AWKWARD, graphml


def convert(text, *flags):
    """The links and the notes, once `plan` has read the result."""
    result = run("topology", "-", *flags, stdin=text)
    assert result.exit_code == 0, result.stderr
    assert run("plan", "-f", "-", stdin=result.stdout).exit_code == 0
    links = data_of("topology", "-", *flags, stdin=text)["spec"]["links"]
    return [(each["from"], each["to"], each["delay"]) for each in links], result.stderr


CLEAN = "from,to,delay\nZürich,Paris,4.5ms\nParis,Rome,750us\n"
GML = """Creator "yEd"
graph [ node [ id 0 label "Z&#252;rich" ] node [ id 1 label "Paris" ] node [ id 2 label "Rome" ]
  edge [ source 0 target 1 delay "4.5ms" ] edge [ source 1 target 2 LatencyUs 750 ] edge [ source 1 target 2 ] ]"""
GRAPHML = graphml(["Zürich", "Paris", "Rome"], [(0, 1, 4.5), (1, 2, 0.75)])
NODE_LINK = {
    "nodes": [{"id": "Zürich"}, {"id": 1, "name": "Paris"}, {"id": "Rome"}],
    "links": [{"source": "Zürich", "target": 1, "dist": 900}, {"source": 1, "target": "Rome", "dist": 150}],
}
SAVED = {
    "clean": CLEAN,
    "a byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252 with µs": CLEAN.replace("us", "µs").encode("cp1252"),
    "semicolons and decimal commas": "sep=;\nFROM;TO;Delay [ms]\nZürich;Paris;4,5\nParis;Rome;0,750\n",
    "a title, blank rows and a remark": "Links, 2026,\n,,\n" + CLEAN + ",,\n# checked\n",
    "other headings in another order": "id,latencyUs,Node B,Node A\n1,4500,Paris,Zürich\n2,750,Rome,PARIS \n",
    "a unit in the cell beats the heading's": 'Source,Target,Delay (s)\nZürich,Paris,"4,5 MS"\nParis,Rome,7.5e-4\n',
    "thousands, settled by another cell": 'from,to,delay_us\nZürich,Paris,"4,500"\nParis,Rome,750.0\n',
    "no headings": CLEAN.partition("\n")[2],
    "Rocketfuel, which lists both directions": "Zürich Paris 4.5\nParis Zürich 4.5\nParis Rome 0.75\n",
    "GML with an undeclared parallel link": GML,
    "GraphML": GRAPHML,
    "GraphML in its declared encoding": GRAPHML.replace("utf-8", "ISO-8859-1").encode("latin-1"),
    "GraphML that PowerShell saved": GRAPHML.encode("utf-16"),
    "node-link JSON with lengths": json.dumps(NODE_LINK),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_one_network_reads_the_same_however_it_is_saved(saved):
    assert convert(saved)[0] == [("Zurich", "Paris", "4.5ms"), ("Paris", "Rome", "750us")]


@pytest.mark.parametrize(
    ("cell", "delay"),
    [
        *((cell, "1.234567s") for cell in ("1234,567", "1 234,567", "1.234,567", "1,234.567", "1'234.567")),
        ("0,750", "750us"),
        ("1.500", "1.5ms"),
        (",5", "500us"),
        ("1 500", "1.5s"),
    ],
)
def test_a_number_is_read_with_either_decimal_mark(cell, delay):
    links, notes = convert(f"from;to;delay (ms)\nx;y;{cell}\n")
    assert links == [("x", "y", delay)]
    assert cell != "1.500" or "read as a decimal mark" in notes


def test_delays_come_from_coordinates_and_else_from_the_median_or_the_flag():
    # A degree of a great circle is 111.195 km, also across the date line.
    places = [("a", 0, 179.5), ("b", 0, -179.5), ("c", 10, -179.5), ("d", 12, -179.5), "lost"]
    text = graphml(places, [(0, 1), (1, 2), (2, 3), (3, 4)])
    links, notes = convert(text)
    assert [delay for *_, delay in links] == ["556us", "5.56ms", "1.112ms", "1.112ms"]
    assert "no delay or coordinates for 1 link (d to lost): assumed 1.112ms" in notes
    links, _ = convert(text, "--default-delay", "9ms", "--delay-per-km", "10us")
    assert [delay for *_, delay in links] == ["1.112ms", "11.119ms", "2.224ms", "9ms"]


def test_every_place_gets_a_name_of_its_own_and_a_valid_name_is_kept():
    names = [each["name"] for each in data_of("topology", "-", stdin=AWKWARD)["spec"]["switches"]]
    assert names == [
        *("New-York-3", "New-York", "New-York-2", "no", "1", "Lodz", "switch-1", "switch-2", "b-c"),
        *("x" * 63, "x" * 57 + "-2"),
    ]
    links, notes = convert(AWKWARD)
    assert links == [("New-York-3", "New-York", "1ms"), ("no", "1", "0s")]
    for note in ("numbered 2 repeated names", "merged 1 link", "left out 1 link", "no route joins 9 switches"):
        assert note in notes


def test_the_options_fill_in_what_a_map_does_not_say():
    flags = "--rules", 0, "--accounting", "PerChain", "--delay-unit", "us", "--encoding", "cp1250"
    assert data_of("topology", "-", *flags, stdin="from,to,delay\nŁódź,b,3\n".encode("cp1250"))["spec"] == {
        "ruleAccounting": "PerChain",
        "switches": [{"name": "Lodz", "rules": 0}, {"name": "b", "rules": 0}],
        "links": [{"from": "Lodz", "to": "b", "delay": "3us"}],
    }


LAUGHS = "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(12))
BOMB = f'<!DOCTYPE graphml [<!ENTITY a0 "ha">{LAUGHS}]><graphml>&a12;</graphml>'
BAD = {
    "no unit": ("from,to,delay\nx,y,4\n", "line 2: the delay '4' has no unit"),
    "a comma that reads either way": ("from;to;delay ms\nx;y;1,500\n", "decimal mark or a thousands separator"),
    "an unquoted decimal comma": ("from,to,delay ms\nx,y,4,5\n", "line 2: has 4 cells for 3 columns"),
    "a negative delay": ("from,to,delay\nx,y,-4ms\n", "not a duration of 0 or more"),
    "a delay in the wrong unit": ("from,to,delay (s)\nx,y,400\n", "limit of 60s"),
    "a stray byte in UTF-8": (CLEAN.encode() + b"\xe9,x,1ms", "line 4: byte 0xe9 is not UTF-8"),
    "one end": ("from,to,delay\nx,,4ms\n", "line 2: a link needs a switch at each end"),
    "an open quote that swallows rows": ('from,to,delay,note\nx,y,4ms,"a\ny,z,4ms,b\n', "not valid CSV"),
    "no delay anywhere": ("from,to\nx,y\n", "--default-delay"),
    "headings alone": ("from,to,delay\n", "has no switches"),
    "nothing": (" \n", "is empty"),
    "another kind of table": ("name,cpu\nx,4\n", "nor a CSV with the headings from, to and delay"),
    "compressed": (gzip.compress(CLEAN.encode(), mtime=0), "is compressed"),
    "a manifest": ("apiVersion: v1\nkind: Node\n", "is a Kubernetes manifest already"),
    "an entity bomb": (BOMB, "declares XML entities"),
    "an entity bomb in UTF-16": (BOMB.encode("utf-16"), "declares XML entities"),
    "cut-off XML": (GRAPHML[:-30], "not valid GraphML"),
    "GML without end": ("graph [ " + "a [ " * 5000, "nested too deeply"),
    "a GML link to nowhere": ("graph [ node [ id 0 ] edge [ source 0 target 7 ] ]", "undefined target 7"),
    "other JSON": ("{}", "'nodes' is missing"),
    "a short Rocketfuel line": ("x y 1\ny z\n", "line 2: expected two routers and a latency"),
    "too many switches": ("".join(f"hub s{n} 1\n" for n in range(MAX_SWITCHES)), "has 5,001 switches"),
    "too many GML nodes, unparsed": ("graph [ " + "node [ " * 6000, "has 6,000 switches"),
    "too many GraphML links, unparsed": ("<edge " * 48_001, "limit of 48,000 links"),
    "too many bytes": (b"x" * (MAX_MAP_BYTES + 1), "limit of 8 MiB"),
}


@pytest.mark.parametrize(("text", "message"), BAD.values(), ids=BAD)
def test_a_bad_map_exits_2_with_its_cause(text, message):
    result = run("topology", "-", stdin=text)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("error: <stdin>: ")
    assert message in result.stderr


def test_simulate_takes_a_map_and_says_where_its_options_are():
    command = "simulate", "--topology", "-", "--emit-manifests"
    assert "from: Zurich" in run(*command, stdin=GRAPHML).stdout
    assert "--delay-unit (an option of chainsched topology)" in run(*command, stdin="from,to,delay\nx,y,4").stderr
