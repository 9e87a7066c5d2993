"""Counting what XLA's GPU compiler has made."""

import collections
import importlib.util
import json

import cases
import pytest

from benchmarks.gpu.listing import Module, launches, thunks

MODULE = """
%cut (p: f32[32,1000], q: pred[32]) -> f32[32,10] {
  %p = f32[32,1000]{1,0} parameter(0)
  %q = pred[32]{0} parameter(1)
  %part = f32[32,10]{1,0} slice(%p), slice={[0:32], [0:10]}
  ROOT %chosen = f32[32,10]{1,0} select(%q, %part, %part), metadata={op_name="jit(tell)/jit(thin)"}
}

ENTRY %main (a: f32[32,1000], b: pred[32]) -> f32[32,10] {
  %a = f32[32,1000]{1,0} parameter(0)
  %b = pred[32]{0} parameter(1)
  %first = f32[32,10]{1,0} fusion(%a, %b), kind=kLoop, calls=%cut
  %counted = (s32[], u8[4]{0}) while(%first), backend_config={"known_trip_count":{"n":"3"}}
  ROOT %open = (s32[], u8[4]{0}) while(%counted), condition=%c, body=%d
}
"""
SEQUENCE = """
001: kCustomKernel [source] first
002: kWhile
condition:
    003: kCustomKernel
  body:
    004: kCustomKernel
    005: kCopy
006: kWhile
condition:
    007: kCustomKernel
  body:
    008: kCustomKernel
    009: kCustomKernel
"""
METADATA = "".join(
    f'profile_annotation: "{name}"\n thunk_id: {number}\n'
    for number, name in ((1, "first"), (2, "counted"), (6, "open"))
)


def counts(sequence):
    found = collections.Counter()
    for launch in launches(thunks(sequence, METADATA, Module(MODULE))):
        found[launch.kind if launch.is_certain else "open"] += launch.times
    return found


def test_a_counted_loop_counts_whole_and_an_open_one_waits_unless_it_is_captured():
    assert counts(SEQUENCE) == {"kernels": 5, "copies": 3, "host waits": 1, "open": 3}
    captured = "000: kCommandBuffer" + SEQUENCE.replace("\n", "\n  ")
    assert counts(captured) == {"kernels": 8, "copies": 3, "open": 3}


def test_of_an_input_that_is_sliced_only_the_slice_is_moved():
    module = Module(MODULE)
    assert module.moved(module.instructions["first"]) == 2 * 32 * 10 * 4 + 32
    assert module.paths(module.instructions["first"]) == ["jit(tell)/jit(thin)"]


def test_a_conversion_before_the_slice_moves_no_more():
    converted = "%bytes = u8[32,1000]{1,0} convert(%p)\n  %part = u8[32,10]{1,0} slice(%bytes)"
    module = Module(MODULE.replace("%part = f32[32,10]{1,0} slice(%p)", converted))
    assert module.moved(module.instructions["first"]) == 2 * 32 * 10 * 4 + 32


@pytest.mark.skipif(
    not importlib.util.find_spec("jax_cuda13_plugin"), reason="it needs the extra named h100"
)
def test_the_engines_programs_compile_for_an_h100_and_never_wait_for_the_host():
    code = (
        "import json; from benchmarks.h100 import measure;"
        "print(json.dumps([measure('nsga2', 'zdt1-2', 100, 30, form)['total'] for form in %r]))"
    )
    found = cases.finish(cases.start("-c", code % ["split", "fused"]))
    assert [total.get("host waits", 0) for total in json.loads(found)] == [0, 0]
