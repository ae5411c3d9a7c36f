import gzip
import re

import numpy as np
import pytest
from support.compare import assert_same

from opfpy import CaseError
from opfpy.formats.matpower.matlab.constants import INDEX_FUNCTIONS
from opfpy.formats.matpower.matlab.interpreter import run

M = "m = [1 2 3; 4 5 6]; "
PROGRAMS = [
    # These answers were checked with GNU Octave.
    ("x = [1 -2]", [[1, -2]]),
    ("x = [1 - 2]", [[-1]]),
    ("x = [1-2, 3 +4 + 5]", [[-1, 3, 9]]),
    ("a = 2; x = [a -a (3) a' a *2]", [[2, -2, 3, 2, 4]]),
    ("x = [12/sqrt(9) 50/4; .5 1.e1]", [[4, 12.5], [0.5, 10]]),
    ("x = [1, 2, ... remark\n 3 % ] remark\n % 7 8 9\n 4 5 -Inf;]", [[1, 2, 3], [4, 5, -np.inf]]),
    ("x = [1 2; 3 4\n%{\n5 6\n %{\n %}\n5 6\n%}\n7 8]", [[1, 2], [3, 4], [7, 8]]),
    ("x = [-2^2, 2^-1, 2^3^2, 1./4, 2*-3, 1-2-3, 8/2/2]", [[-4, 0.5, 64, 0.25, -6, -4, 2]]),
    ("x = [1:3, 5:-2:1, 1:0, 1+1:3]", [[1, 2, 3, 5, 3, 1, 2, 3]]),
    ("x = numel(0:0.1:0.3)", [[4]]),
    ("x = [round([-2.5 0.5 1.4]) fix(-1.7) mod(-1, 3) mod(4, 0) cos(pi)]", [[-3, 1, 1, -1, 2, 4, -1]]),
    ("x = [1 2; 3 4] * [1; 1] + [1 2]'", [[4], [9]]),
    ("x = [1 < 2 & 2 < 1, ~0, 1 || nothing, 1 ~= 1 | 1]", [[0, 1, 1, 1]]),
    (M + "x = m(:)'", [[1, 4, 2, 5, 3, 6]]),
    (M + "x = m(end, [1 end-1])", [[4, 5]]),
    (M + "x = m(m > 2)", [[4], [5], [3], [6]]),
    (M + "x = m([1 2; 3 4])", [[1, 4], [2, 5]]),
    (M + "x = [find(m(1, :) > 1) sum(m) max(m(:)) min(2, 7) any(m(:, 1) > 3)]", [[2, 3, 5, 7, 9, 6, 2, 1]]),
    (M + "[r, c] = size(m); x = [r c size(m, 2) length(m) isempty(m)]", [[2, 3, 3, 3, 0]]),
    (M + "x = m; m(1) = 9; x(:, [1, 3]) = x(:, [3, 1]) / 2", [[1.5, 2, 0.5], [3, 5, 2]]),
    (M + "m(m(:, 1) == 4, 2:3) = 0; x = m", [[1, 2, 3], [4, 0, 0]]),
    (M + "m(end+1, :) = 7:9; m(:, 2) = []; m(1, :) = []; x = m", [[4, 6], [7, 9]]),
    (M + "m(:, 5) = [7 8]; m([], 1) = 3; x = m", [[1, 2, 3, 0, 7], [4, 5, 6, 0, 8]]),
    (M + "x = [m, ones(2, 1); zeros(1, 4); []]", [[1, 2, 3, 1], [4, 5, 6, 1], [0, 0, 0, 0]]),
    ("x = zeros(2); x(:) = 1:4", [[1, 3], [2, 4]]),
    ("x(3) = 1", [[0, 0, 1]]),
    ("s.if.a = 1; t = s; t.if.a = 2; x = [s.if.a t.if.a]", [[1, 2]]),
    ("c = {'a', 2; 'b', 3}; c{2, 2} = 5; x = c{1, 2} + c{end}", [[7]]),
    ("if 0, x = nothing(1); elseif [1 1], x = 2; else, x = 3; end", [[2]]),
    ("x = 1; if [], x = 2; end\nif [1 0]\n x = 3;\nend", [[1]]),
    ("define_constants; c = idx_dcline; x = [PD ANGMIN MU_PMAX c.LOSS1]", [[3, 12, 22, 17]]),
    ("[~, b, ...\n c] = idx_bus; x = [b c]", [[2, 3]]),
    # These were worked out from MATLAB's rules.
    ("x = 0; for k = 1:4, if k == 2, continue; elseif k == 4, break; end; x = 10 * x + k; end", [[13]]),
    ("x = []; for (c = [1 2; 3 4]) for k = 1:0, x = 9; end, x = [x; c']; end", [[1, 3], [2, 4]]),
    ("for k = 1:2, a = [1 1]; a(k) = 5; x(k, :) = a; end", [[5, 1], [1, 5]]),
    ("x = 1; while x < 50, x = 3 * x; end", [[81]]),
    ("for k = 1:3, x = k; if k == 2, return; end, end, x = 9;", [[2]]),
    ("x = [repmat([1 2], 2, 2), repmat(7, [2 1]), repmat(8, 2)]", [[1, 2, 1, 2, 7, 8, 8]] * 2),
    (
        M + "x = [reshape(m, [], 2); sum(m, 2)'; max(m, [], 2)'; mean(m')]",
        [[1, 5], [4, 3], [2, 6], [6, 15], [3, 6], [2, 5]],
    ),
    ("[a, b] = ismember([7 5], [9 7 7]); [s, k] = sort([3 1]); x = [a b s k]", [[1, 0, 2, 0, 1, 3, 2, 1]]),
    (
        "x = [unique([3; 1; 3])' setdiff(1:4, [2 3]) linspace(0, 1, 3) eye(1, 2)]",
        [[1, 3, 1, 4, 0, 0.5, 1, 1, 0]],
    ),
    ("z = 1 / (3 + 4i); x = 25 * [real(z) imag(z') imag(z.') abs(z) 1j * j]", [[3, 4, -4, 5, -25]]),
    ("s.a = 1; x = [isfield(s, 'a') isfield(rmfield(s, 'a'), 'a') nargin exist('s', 'var')]", [[1, 0, 0, 1]]),
    ("x = strcmp({sprintf('B%02d', 7), ['B0' num2str(7)], 'b07', 1}, 'B07')", [[1, 1, 0, 0]]),
    (
        "clc; format long % why\nclose all, a = 1; x = 2; clear a; disp(a); x(2) = exist('a', 'var');",
        [[2, 0]],
    ),
    ("format = 3; x = format;\nx\nfunction y = helper(a)\ny = a;", [[3]]),
]


@pytest.mark.parametrize(("code", "expected"), PROGRAMS)
def test_code_means_what_it_does_in_matlab(code, expected):
    assert run(code).variables["x"].tolist() == expected


def test_text():
    found = run("""x = {'it''s % 1; ]', "a ""b"" c" ['l' char(10) 'm'] ''} % 'y""").variables["x"]
    assert found.tolist() == [["it's % 1; ]", 'a "b" c', "l\nm", ""]]


@pytest.mark.parametrize("name", INDEX_FUNCTIONS)
def test_index_functions_match_matpowers_sources(name, matpower_folder):
    source = run((matpower_folder / "lib" / f"{name}.m").read_text())
    expected = [(output, source.variables[output].item()) for output in source.outputs]
    assert list(INDEX_FUNCTIONS[name].items()) == expected


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("apply_changes(mpc);", "not understood"),
        ("load other", "not understood"),
        ("x = eval('mpc.baseMVA = 1');", "eval is not supported"),
        ("error('no data');", "error of its own: 'no data'"),
        ("assert(mpc.baseMVA == 1);", "assertion fails"),
        ("for k = 1:3", "has no `end`"),
        ("break", "outside a loop"),
        ("x = rand; mpc.gencost(1, 5) = 2 * x;", "rand is neither"),
        ("if rand > 0.5, mpc.baseMVA = 1; end", "rand is neither"),
        ("mpc = loadcase('nowhere');", "no case 'nowhere'"),
        ("mpc = loadcase('small');", "small.m builds on itself"),
        ("x = repmat(1, 1e6, 1e6);", "more than the limit"),
        ("mpc = scale_load(2, mpc);", "scale_load is neither a variable nor a function"),
        ("x = mpc.buss;", "mpc has no field buss"),
        ("mpc.bus(:, PD) = 0;", "PD is neither"),
        ("mpc.bus(0, 1) = 0;", "subscript 0 is not one of 1 to 3"),
        ("x = mpc.bus(4, 1);", "subscript 4 is not one of 1 to 3"),
        ("mpc.bus(:, 3) = [1 2];", "cannot put 1 by 2 values into 3 by 1 places"),
        ("x = [1 2] + [1 2 3];", "do not match"),
        ("mpc.baseMVA = 1 / [1 2];", "is ./ meant"),
        ("x = sqrt(-1);", "complex"),
        ("x = [1 2k];", "unexpected 'k'"),
        ("x = [1.5.2];", "unexpected '.'"),
        ("x = [1,,2];", "unexpected ','"),
        ("x = [1 \u22122];", r"unexpected '\u2212'"),
        ("x = [1 'a'];", "numbers only"),
        ("x = 'open", "no closing quote"),
        ("x = [1 2\ny = 3;", "no closing ]"),
        ("if 1", "has no `end`"),
        ("%{", "never closed"),
        ("x = 1:1e12;", "more than the limit"),
        ("x = 1:Inf;", "more than the limit"),
        ("x = zeros(1e6, 1e6);", "more than the limit"),
        ("x = (1:1e5)' * (1:1e5);", "more than the limit"),
        ("x = (1:1e5)' + (1:1e5);", "more than the limit"),
        ("mpc.bus(1e12, 1) = 1;", "more than the limit"),
        ("x = cell(1e300);", "more than the limit"),
        ("x = cell(1e4);", "more than the limit"),
        pytest.param("x = " + "(" * 5000 + "1" + ")" * 5000, "nested deeper", id="brackets"),
        pytest.param("x = 1;" + "x = {x};" * 100, "nested deeper", id="cells"),
    ],
)
def test_other_code_is_refused_with_file_line_and_statement(load_text, small_case, code, cause):
    with pytest.raises(CaseError, match=rf"small\.m: line 24: .*{re.escape(cause)}") as caught:
        load_text(small_case + code + "\n")
    assert code[:6].replace("\u2212", "") in str(caught.value).splitlines()[1]


SPELLINGS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "classic mac line ends": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "stray spaces": lambda text: text.replace("\n", " \n\n  ").replace("\t", " \u00a0"),
    "commas": lambda text: re.sub(r"(?<=\d)\t", ", ", text),
    "no semicolons": lambda text: text.replace(";\n", "\n"),
    "rows on one line": lambda text: re.sub(r"(?<=0);\n(?=\t\d)", ";", text),
    "another variable": lambda text: text.replace("mpc", "grid") + "end\n",
    "a script": lambda text: text.partition("\n")[2],
    "dead code": lambda text: text + "return\nmpc.baseMVA = 1;",
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same_network(load_text, small_case, small, spelling):
    assert small.bus.name.tolist() == ["Nord", "Süd", "it's; 100% east"]
    assert_same(load_text(SPELLINGS[spelling](small_case)).to_ppc(), small.to_ppc())
