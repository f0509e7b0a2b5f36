"""A CSV file as people save it gives the clean file's numbers, or a message naming the cause."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cbf_safety_filter import InputError, Problem
from cbf_safety_filter.logs import FlightLog, csv_table, read_log, usable_segments, write_csv

T = np.arange(200) / 100
Z = np.round(1.2 + 0.1 * np.sin(T), 6)
U = np.round(0.01 * np.cos(3 * T), 6)


def table(header="t,z,u", t=T, z=Z, u=U, form="{:.6f}", extra=""):
    rows = (",".join(map(form.format, row)) + extra for row in zip(t, z, u, strict=True))
    return "\n".join([header, *rows]) + "\n"


CLEAN = table()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("H\u00f6he\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "excel hint": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "upper case": table("T,Z,U"),
    "title": "Flight 3, lab B, Monday\nmass,0.03\n\n" + CLEAN,
    "title of numbers": "2026,11,3\n" + CLEAN,
    "padded title": "Flight 3;;\n;;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# t is in s, z in m, u in N\n" + table("t,z,u\n# a, b, c, d") + "# end\n",
    "numpy header": table("# t,z,u"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "exponents": table(form="{:.6E}"),
    "no point": table(t=T * 1e6, z=Z * 1e6, u=U * 1e6, form="{:.0f}e-6"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "ms": table(t=T * 1e3),
    "us": table(t=T * 1e6),
    "ns": table(t=T * 1e9),
    "units in titles": table("Time (ms),Height [mm],delta_thrust (N)", T * 1e3, Z * 1e3),
    "unit suffixes": table("t_ms,z_cm,u_mN", T * 1e3, Z * 100, U * 1e3),
    "unit row": table("t,z,u\nms,mm,N", T * 1e3, Z * 1e3),
    "empty unit row": table("t,z,u\n-,-,-"),
    "words": table("Time Stamp,Pos Z,Delta Thrust"),
    "a counter and two batteries": table("time,z,u,tick,a.pm.vbat,b.pm.vbat", extra=",1,4,low"),
    "other order": table("u,z,t", U, Z, T),
    "other columns": table("t,z,u,v,note", extra=',4.1,"up, then down"'),
}
REFUSALS = {
    "empty": ("", "empty"),
    "header only": ("t,z,u\n", "no rows of numbers"),
    "no header": (CLEAN.partition("\n")[2], "no header row"),
    "binary": (b"PK\x03\x04" + bytes(500), "neither a bag nor a text file"),
    "missing column": (table("t,z,my_thrust"), "no column 'u'.*my_thrust"),
    "thrust of no known kind": (table("t,z,thrust_cmd"), "thrust_cmd.*State what it is"),
    "two heights": (table("t,pz,u,height", extra=",1"), "several columns could be z.*pz.*height"),
    "same title twice": (table("t,z,u,z", extra=",1"), "several columns could be z"),
    "a word": (CLEAN.replace("0.500000", "half"), "line 52, column 't': 'half'"),
    "commas for both": (CLEAN.replace(".", ","), "semicolons"),
    "mixed marks": (EUROPEAN.replace("0,500000", "0.500"), "decimal mark is ambiguous"),
    "thousands": (EUROPEAN.replace("0,500000", "1.000,5"), "thousands"),
    "short row": (CLEAN.replace("0.500000,", ""), "line 52 has 2 cell"),
    "frame numbers": (table(t=T * 100), "does not settle its unit"),
    "time in days": (table(t=T / 86400, form="{:.12f}"), "does not settle its unit"),
    "a marker for missing": (CLEAN.replace("1.200000", "3.4e38"), "no measurement"),
    "newest first": (table(t=T[::-1]), "backwards"),
    "rounded time": (table(t=np.round(T)), "more digits"),
    "millimetres": (table(z=Z * 1e3), "not metres"),
    "feet": (table("t,z (ft),u"), "unit of column 'z .ft.'"),
    "total thrust": (table(u=U + 0.294), "too much for a delta thrust"),
    "never flew": (table(z=Z * 0), "never flew"),
    "all NaN": (table(u=U * np.nan), "u is empty or NaN"),
    "endless line": ("t," * 60_000, "over 100,000 characters"),
}


@pytest.fixture
def read(tmp_path, problem):
    def read(content, problem=problem):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, problem)

    return read


def assert_clean(log):
    np.testing.assert_allclose(np.c_[log.t, log.y, log.u], np.c_[T, Z, U], rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling_gives_the_clean_numbers(read, name):
    assert_clean(read(SPELLINGS[name]))


@pytest.mark.parametrize("name", REFUSALS)
def test_refusal_names_the_cause(read, name):
    content, cause = REFUSALS[name]
    with pytest.raises(InputError, match=cause):
        read(content)


@settings(
    max_examples=200, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
@given(st.integers(0, 400), st.integers(0, 40), st.text(',;."\n\t #-e1tzu\0', max_size=8))
def test_damage_gives_a_log_or_a_message(read, start, length, noise):
    try:
        assert np.isfinite(read(CLEAN[:start] + noise + CLEAN[start + length : 800]).t).all()
    except InputError as error:
        assert "log.csv" in str(error)


def test_written_log_reads_back_bit_for_bit(tmp_path, problem):
    t, z, u = 1.8e9 + T, Z * np.pi / 3, U / 3
    write_csv(tmp_path / "log.csv", t, z, u)
    log = read_log(tmp_path / "log.csv", problem)
    np.testing.assert_array_equal(np.c_[log.t, log.y, log.u], np.c_[t, z, u])


def test_dates_are_times(read):
    rows = [f"2026-03-02 03:23:{t:05.2f},{z},{u}" for t, z, u in zip(T, Z, U, strict=True)]
    log = read("\n".join(["time,z,u", *rows]))
    np.testing.assert_allclose(log.elapsed, T, atol=1e-6)


def test_a_cut_off_last_row_is_left_out_aloud(read, caplog):
    assert_clean(read(CLEAN + "2.0,1."))
    assert "cut short" in caplog.text


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(csv_table, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="more than 100 rows"):
        read(CLEAN)


def test_a_command_becomes_vertical_delta_thrust(read, with_log):
    command = (U + 0.294) / np.cos(0.4) / 0.48 * 65535
    rolled = f",{np.sin(0.2)},0,0,{np.cos(0.2)}"
    text = table("t,alt,cmd,qx,qy,qz,qw", u=command, form="{:.12f}", extra=rolled)
    section = {"columns": {"z": "alt", "u": "cmd"}, "units": {"u": "command"}, "full_thrust": 0.48}
    assert_clean(read(text, with_log(**section)))
    assert_clean(read(CLEAN, with_log(**section)))  # a plain log stays plain


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"colums": {}}, "did you mean 'columns'"),
        ({"units": {"t": "msec"}}, "did you mean 'ms'"),
        ({"units": {"u": "command"}}, "full_thrust"),
        ({"units": {"t": "s"}}, "is in ms, but log.units.t is s"),
        ({"columns": {"z": 3}}, "must be a name"),
        ({"columns": {"z": "Heigth"}}, "no column 'Heigth' .nearest: Height"),
    ],
)
def test_a_wrong_log_section_is_named(read, with_log, section, cause):
    with pytest.raises(InputError, match=cause):
        read(table("t (ms),Height,u", T * 1e3), with_log(**section))


def test_own_system_goes_by_state_names(read):
    problem = Problem.from_dict(
        {
            "system": {
                "type": "equations",
                "states": ["a", "va", "b"],
                "f": ["va", "0", "-b"],
                "g": [["0", "0"], ["1", "0"], ["0", "1"]],
            },
            "inputs": {"lower": [-1, -1], "upper": [1, 1]},
            "barrier": {"type": "ellipsoid", "center": [0, 0, 0], "P": np.eye(3).tolist()},
        }
    )
    log = read(table("t,b,u2,a,u1", z=-Z, extra=",0.5,0.25"), problem)
    assert log.measured == (0, 2)
    np.testing.assert_allclose(np.c_[log.y, log.u][7], [0.5, -Z[7], 0.25, U[7]])
    assert len(usable_segments(log, problem).segments[0]) == len(T)  # it has no ground


def test_gaps_nan_and_ground_are_left_out_and_counted(problem, caplog):
    t, z, u = np.arange(600) / 100, np.full(600, 1.0), np.full(600, 0.01)
    z[:100], u[200:205], t[400:], z[580] = 0.02, np.nan, t[400:] + 1, np.nan
    with caplog.at_level(logging.INFO, "cbf_safety_filter"):
        found = usable_segments(FlightLog.plain("a", t, z, u), problem)
    assert [len(segment) for segment in found.segments] == [100, 195, 180]
    assert (list(found.left_out.values()), found.gaps) == ([100, 6, 19], 1)
    assert "100 on the ground, 6 with NaN" in caplog.text


def test_a_log_with_nothing_to_learn_from_is_refused(problem):
    with pytest.raises(InputError, match="input is zero"):
        usable_segments(FlightLog.plain("a", T, Z, 0 * U), problem)
    with pytest.raises(InputError, match="nothing to learn from"):
        usable_segments(FlightLog.plain("a", T[:20], Z[:20], U[:20]), problem)


def test_copies_of_a_flight_share_a_fingerprint():
    log = FlightLog.plain("a", T, Z, U)
    assert replace(log, name="b", t=T + 5).fingerprint == log.fingerprint
    assert replace(log, u=-log.u).fingerprint != log.fingerprint
