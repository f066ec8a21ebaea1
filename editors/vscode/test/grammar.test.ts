import assert from "node:assert/strict";
import * as fs from "node:fs";
import { test } from "node:test";

import { createOnigScanner, createOnigString, loadWASM } from "vscode-oniguruma";
import { INITIAL, parseRawGrammar, Registry } from "vscode-textmate";

const GRAMMAR = "syntaxes/teras.tmLanguage.json";

const registry = new Registry({
  onigLib: loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm"))).then(() => ({
    createOnigScanner,
    createOnigString,
  })),
  loadGrammar: () => Promise.resolve(parseRawGrammar(fs.readFileSync(GRAMMAR, "utf8"), GRAMMAR)),
});

/** Checks that the text between `‹` and `›` is one token, whose innermost scope starts with `scope`. */
async function check(scope: string, ...sources: string[]) {
  const grammar = await registry.loadGrammar("source.teras");
  assert.ok(grammar);
  for (const source of sources) {
    let stack = INITIAL;
    let found: string | undefined;
    for (const line of source.split("\n")) {
      const { tokens, ruleStack } = grammar.tokenizeLine(line.replace(/[‹›]/g, ""), stack);
      const isMarked = (start: number, end: number) => start === line.indexOf("‹") && end === line.indexOf("›") - 1;
      found ??= tokens.find((token) => isMarked(token.startIndex, token.endIndex))?.scopes.at(-1);
      stack = ruleStack;
    }
    assert.ok(found?.startsWith(scope), `${source} has ${found ?? "no such token"}`);
  }
}

test("comments and strings end where the lexer ends them", async () => {
  await check(
    "variable.other",
    "/* a /* b */\n c */ ‹x›",
    'r##"a "# \\"## + ‹x›',
    '"a \\" \n b" + ‹x›',
    "'\"' + '\\'' + ‹x›",
    "&'a ‹x›, &'b y",
  );
  await check("comment.line.documentation", "‹/// a›");
  await check("comment.line.double-slash", "‹//// a›");
});

test("literals", async () => {
  await check("constant.numeric", "‹0xff_u8›", "‹1.5e-3f64›", "‹1›..2", "1..‹2.5›", "‹1›.max(2)", "pair.‹0›.1");
  await check("constant.other.placeholder", '"a ‹{name:>8.2}›"');
  await check("constant.character.escape", '"a ‹{{›b}}"', '"‹\\u{e9}›"');
  await check("storage.modifier.lifetime", "&‹'a› str");
});

test("a contextual keyword is one only where a name cannot stand", async () => {
  await check("storage.type", "‹effect› Log {}", "fn f<‹level› L>()", "pub ‹role› Admin;");
  await check("keyword.control", "‹handle› f() with {}", "handle f() ‹with› {}", "‹perform› Log::info()");
  await check("keyword.operator.word", "A ‹join› B");
  await check(
    "variable.other",
    "let ‹level› = 1;",
    "‹level› as u8",
    "for ‹role› in roles {}",
    "match ‹handle› {}",
    "‹auth› & mask",
    "‹r#fn›",
    "‹format›!= 1",
  );
  await check("entity.name.function", "handle.‹join›()", "fn ‹effect›()");
});

test("the security vocabulary stands out", async () => {
  await check("keyword.other.security", "‹declassify!›(a, Public)", "‹sanitize!›<Z>(a)");
  await check("support.type.security", "‹Labeled›<u8, User>", "Labeled<u8, ‹User›>");
  await check("entity.name.type", "‹UserId›");
  await check("entity.other.attribute-name", "#[‹use›(lock)]");
});
