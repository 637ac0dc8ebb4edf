"""Models to start from, and the ways to spoil their text."""

import re
import textwrap

from folders import ROOT

TOKEN = re.compile(r'"[^"\n]*"|\d[\d_]*(?:\.\d+)?(?:e-?\d+)?%?|[^\W\d]\w*|->|\.\.|[=<>!]=|\S')
EXAMPLE = re.compile(r"^( *)```sjn.*\n((?:.*\n)*?)\1```$", re.MULTILINE)
NEWEST = re.compile(
    r"^ *(track|set|trait|inflow|share|calibrate|target|use|override|for|where|outcome|upfront|exit|moves|params|"
    r"diagram|row|order|hide|merge|colour|scenario|group|\w+\.\w+(?= =)|"
    r".*\b(sum|product|cumulative|draws|survival)(?=\()|"
    r".* (curve|key|cells|columns|chained|yearly|about|currency|decimals))\b.*",
    re.MULTILINE,
)
CHARACTERS = [*"()[]\"'#%~=:,.-+*/^<>_ \t\n\r\\{}$09eé±→“−²٣中😀\0\x1b\x0c\x85\xa0\u2028\u200b\u202e\ufeff\u0301", "//"]
NUMBERS = (  # noqa: SIM905
    "0 0 1 1 2 3 -1 0.5 1.5 -0.5 40 1e-9 1e-17 1e-300 5e-324 1e9 1e19 1e154 1e300 1.7e308 -1e308 1e999 100_001 "
    "9007199254740993 0.9999999999999999 100% 0% (0/0) (1/0) 0^0 ln(0) exp(800) sqrt(-1)"
).split()
WORDS = (  # noqa: SIM905
    '_stage _time _tunnel _cycle_length # "text" "" not and or per year month cycles until at rate over by where in '
    "each cycle range absorbing entry initial final option start end simpson within_cycle half_cycle weights let "
    "param set track trait share inflow target measure state subtree averted interpolate clamp base use override "
    "for of outcome upfront exit moves middle chained yearly about params key cells columns sum product cumulative "
    "other .. {k} diagram row order hide merge colour width pages caption off currency decimals curve since"
).split()
LAWS = (  # noqa: SIM905
    "beta(@,@) gamma(shape=@,rate=@) gamma(mean=@,cv=@) normal(@,@) normal(sd=@) lognormal(meanlog=@,sdlog=@) beta "
    "lognormal uniform(@,@) triangular(@,@,@) pert(@,@,@) weibull(shape=@,scale=@) gompertz(shape=@,rate=@) "
    "exponential(@) poisson(mean=@) bernoulli(@) binomial(n=@) poisson lognormal(cv=@) beta(sd=@) dirichlet(@,@) "
    'logitnormal(meanlogit=@,sdlogit=@) lognormal(mean=@,sdlog=@) draws("chain.csv",columns=["b[1]"]) '
    'draws("coda1.txt",index="coda_index.txt") draws("chain.csv",columns=@)'
).split()
FORMULAS = (  # noqa: SIM905
    "if(@,@,@) choose(@,@,@) min(@,@) count($) (@+@) (@-@) (@*@) (@/@) (@^@) (@>@) (@==@) round(@,@) mod(@,@) $[@] "
    "$.$[@] $(@) floor(@) logit(@) rate_to_prob(@,@) prob_factor(@,@) discount(@,@,@) weibull_survival(@,@,@) "
    "gengamma_survival(@,@,@,@) [@,@] cumulative(@) normal_cdf(@) $.$ $.other $[@,@] $.$[@,@]"
).split()
FORMULAS += ["sum(@ for k in @ .. @)", "product(k * @ for k in 1 .. @)", "sum($[k] for k in $)", "$ of $"]
FORMULAS += (  # noqa: SIM905
    'weibull(shape=@,scale=@) gompertz(shape=@,rate=@,unit="days") gengamma(mu=@,sigma=@,Q=@) exponential(@) steps($) '
    "spline(gamma=[@,@,@],knots=[@,@,@]) life_table($.$,@) life_table($,@,@) hazard_ratio($,@) time_ratio($,@) "
    "competing($,$) mixture(@,$,$) cured(@,$) joined($,$,at=@) at_least($,$) waning($,$,@,@) survival($) survival($,@) "
    "hazard($,@) cumulative_hazard($) median($) restricted_mean($,@)"
).split()
LINES = (  # noqa: SIM905
    "track $ = @|track new = @ in @ .. @|track new = 0|set $ = @|set $ = $ + 1|trait new ~ &|trait $ ~ & each cycle|"
    "inflow @|share @|share #|calibrate $|calibrate $, $|target $ = @ where @ ~ &|target $ = @ by $ ~ &|"
    "target $ = @ ~ &|measure new = @ over @|measure new = @|tunnels @|let $ = @|let new(a) = @|$ = @|$ = @ per year|"
    "entry $ = @|initial $ = @|final $ = @|-> $: @|-> $ at rate @|-> $|option new|branches normalize|"
    "branches unchecked|param new = @ ~ &|param new = @ range @ .. @|cohort @|weight @|subgroup new|strategy new|"
    "scenario new|group new = $, $|horizon @ cycles|horizon until _stage > 9 or @|timing weights @|cycle @ days|"
    "payoff new discount @|compare $ per $ wtp @|minimize $|start $|state new absorbing|"
    'use "history.sjn"|use "mutant.sjn"|override let $ = @|override param $ = @ ~ &|override horizon about @ years|'
    'override state $ absorbing|override payoff $|for new in @ .. @ by @|for $ in @, @|for new in "a", "b c"|where @|'
    "where $ > @|scenario new = $, $|param $ = @ ~ &|$.new = @|$.$ = @ per year|upfront $ = @|upfront $.new = @|"
    'exit $ = @|exit $.new = @|entry $.new = @|payoff $.new "New"|moves at end|moves at middle|horizon about @ years|'
    "payoff new discount @ chained|payoff new discount @ yearly|outcome new = @ / @|outcome new = $ of $ - $|"
    'outcome $ = @|-> $ "New": @|params from "inputs.csv"|params from "life.csv" cells "A1:C3"|'
    'diagram|row $, $|order $, $|hide $|hide $.$|merge new "New" = $, $|merge $|colour $ = blue|width @ mm|'
    "diagram\n    row $, $\n    merge new = $, $|diagram\n    hide $\n    colour $ = red|override diagram|"
    "-> $ at curve $|-> $ at curve $ since entry|share survival($)|trait new ~ $|outcome new = median($)|"
    'payoff new currency "£" decimals @|'
    'table new from "life.csv" key age, sex where year == @|table new from "digitised.csv" columns a, b'
).split("|")


def originals():
    """Each text, with the folder of its data."""
    files = sorted([*(ROOT / "models").glob("*.sjn"), *(ROOT / "tests" / "cases").rglob("*.sjn")])
    found = [(file.read_text(encoding="utf-8"), file.parent) for file in files]
    for page in sorted((ROOT / "docs").glob("*.md")):
        examples = EXAMPLE.findall(page.read_text(encoding="utf-8"))
        found += [(textwrap.dedent(text), page.parent) for _, text in examples]
    # With more trackers, a sound mutant has a million states, and is too slow to tell from a hang.
    found = [(text, folder) for text, folder in found if text.count("\ntrack ") < 6]
    return [(re.sub(r"(?m)^ *//.*\n", "", text), folder) for text, folder in found]


def filled(template, names, random):
    """`$` is a name, `@` a value and `&` a distribution."""
    template = template.replace("&", random.choice(LAWS))
    values = [NUMBERS[:10], NUMBERS, names, names, WORDS[:3]]
    return re.sub("[$@]", lambda hole: random.choice(names if hole[0] == "$" else random.choice(values)), template)


def spoiled_line(line, names, random):
    tokens = list(TOKEN.finditer(line.split("//")[0])) or [re.match("", line)]
    numbers = [token for token in tokens if token[0][:1].isdigit()] or tokens
    named = [token for token in tokens if token[0] in names] or tokens
    pick, at = random.choice, random.randrange(len(line) + 1)

    def swap(among, new):
        token = pick(among)
        return line[: token.start()] + new + line[token.end() :]

    return pick(
        [
            lambda: line[:at] + pick([*CHARACTERS, "", ""]) + line[at + random.randrange(2) :],
            lambda: swap(tokens, pick(["", pick(WORDS), pick(tokens)[0], f"{pick(tokens)[0]} {pick(WORDS)}"])),
            *[lambda: swap(numbers, pick(NUMBERS))] * 4,
            *[lambda: swap(numbers, filled(pick(["@", "@", pick(FORMULAS)]), names, random))] * 3,
            lambda: swap(named, pick(names)),
            lambda: swap(named, filled(pick(["@", pick(FORMULAS)]), names, random)),
            lambda: re.sub(r"~ *\w+(\(.*\))?", lambda _: filled("~ &", names, random), line) if "~" in line else "",
        ]
    )()


def mutant(text, other, random):
    """The text with a few changes, half of them at the newest kinds of line. `other` lends lines."""
    lines = text.splitlines()
    kinds = "param|let|table|payoff|state|group|subtree|markov|track|trait|measure|outcome|for|strategy|scenario"
    names = sorted(set(re.findall(rf"(?:{kinds}) +(\w+)", text))) or ["x"]
    for _ in range(random.choice([1, 1, 1, 2, 2, 4])):
        lines = lines or [""]
        newest = [index for index, line in enumerate(lines) if NEWEST.match(line)]
        at = random.choice(newest) if newest and random.random() < 0.5 else random.randrange(len(lines))
        indent, size = re.match(" *", lines[at])[0], random.choice([1, 1, 2, 5])
        match random.randrange(16):
            case 0:
                del lines[at : at + size]
            case 1:
                lines.insert(random.randrange(len(lines)), lines.pop(at) if size == 1 else lines[at])
            case 2:
                lines[at] = random.choice(["", " ", "\t", indent[4:], indent + "    "]) + lines[at].lstrip()
            case 3:
                lines[at:at] = other.splitlines()[random.randrange(other.count("\n") + 1) :][: size * 2]
            case 4:
                lines.insert(at, indent + random.choice([m[0].strip() for m in NEWEST.finditer(other)] or ["set"]))
            case 5 | 6 | 7:
                lines.insert(at, indent + filled(random.choice(LINES), names, random))
            case _:
                lines[at] = spoiled_line(lines[at], names, random)
    return "\n".join(lines) + "\n"
