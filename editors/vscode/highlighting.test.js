// The grammar, run by the engine that VS Code uses.
const assert = require("node:assert");
const fs = require("node:fs");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const grammar = new textmate.Registry({
  onigLib: oniguruma.loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm")).buffer).then(() => oniguruma),
  loadGrammar: async () => require("./syntaxes/sojourn.tmLanguage.json"),
}).loadGrammar("source.sojourn");

async function words(text, scope) {
  const found = [];
  let state = textmate.INITIAL;
  for (const line of text.split("\n")) {
    const { tokens, ruleStack } = (await grammar).tokenizeLine(line, state);
    state = ruleStack;
    const chosen = tokens.filter((token) => token.scopes.at(-1).startsWith(scope));
    found.push(...chosen.map((token) => line.slice(token.startIndex, token.endIndex)));
  }
  return found;
}

test("a shipped model is highlighted", async () => {
  const model = fs.readFileSync("../../models/li2020_screening.sjn", "utf8");
  const keywords = await words(model, "keyword.control");
  for (const word of ["param", "state", "table"]) {
    assert.equal(keywords.filter((found) => found === word).length, model.match(new RegExp(`^${word} `, "gm")).length);
  }
  assert.deepEqual(await words(model, "comment"), model.match(/\/\/.*/g));
  assert.deepEqual(await words(model, "string"), model.match(/".*?"/g));
  assert.deepEqual([...new Set(await words(model, "support.function"))], ["if", "rate_to_prob", "cured", "aged"]);
  assert.ok((await words(model, "constant.numeric")).includes("40-44"));
});

test("a keyword that serves as a name is not coloured as one", async () => {
  const text = "let year = rate and weight\nweight = source per year\nstart: #\ntable t clamp\n    year  range\ntiming start";
  assert.deepEqual(await words(text, "keyword.control"), ["let", "per", "year", "table", "clamp", "timing", "start"]);
});

test("a line that opens with two keywords has both coloured", async () => {
  const text = 'override params from "a.csv" cells "A1:C3"\nmoves at end';
  assert.deepEqual(await words(text, "keyword.control"), ["override", "params", "from", "cells", "moves", "at", "end"]);
});
