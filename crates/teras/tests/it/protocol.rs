//! The server's life, its copy of the text, and what it does with bad input.

use serde_json::{Value, json};

use crate::client::{Client, edit, range};

const BROKEN: &str = "fn f() -> u32 { true }";
const SOUND: &str = "fn f() -> u32 { 1 }";
const NONE: [&str; 0] = [];

#[test]
fn the_exit_status_tells_whether_shutdown_came_first() {
    let mut client = Client::start(&[]);
    assert_eq!(client.request("shutdown", json!({})), Value::Null);
    assert_eq!(client.error_code("textDocument/codeLens", client.document("a.teras")), -32600);
    client.notify("exit", Value::Null);
    assert_eq!(client.status(), Some(0));

    let mut client = Client::start(&[]);
    client.notify("exit", Value::Null);
    assert_eq!(client.status(), Some(1));

    let mut client = Client::start(&[]);
    client.write(b"Content-Length: 100\r\n\r\n{");
    client.close_input();
    assert_eq!(client.status(), Some(1));
}

#[test]
fn messages_in_one_burst_with_initialize_are_served() {
    let mut client = Client::uninitialized(&[]);
    assert_eq!(client.error_code("textDocument/codeLens", client.document("a.teras")), -32002);
    client.ask("initialize", json!({"capabilities": {}}));
    client.notify("initialized", json!({}));
    client.open("a.teras", BROKEN);
    assert_eq!(client.codes("a.teras", 1), ["type-mismatch"]);
}

#[test]
fn a_malformed_message_gets_an_error_and_the_next_is_served() {
    let mut client = Client::start(&[]);
    let deep = "[".repeat(100_000);
    for (body, code) in [
        (&b"{not json"[..], -32700),
        (b"", -32700),
        (b"\xFF\xFE", -32700),
        (deep.as_bytes(), -32700),
        (b"[]", -32600),
        (b"7", -32600),
        (br#"{"jsonrpc": "2.0", "id": "x", "method": 5}"#, -32600),
        (br#"{"jsonrpc": "2.0", "id": {}, "method": "shutdown"}"#, -32600),
    ] {
        client.write_body(body);
        assert_eq!(client.wait(|it| it.get("error").is_some())["error"]["code"], code);
    }
    for header in ["Content-Length: many", "Content-Length: 99999999999999", "Content-Type: x"] {
        client.write(format!("{header}\r\n\r\n{{}}").as_bytes());
        assert_eq!(client.wait(|it| it.get("error").is_some())["error"]["code"], -32700);
    }
    assert_eq!(client.error_code("teras/nothing", json!({})), -32601);
    assert_eq!(client.error_code("$/nothing", json!({})), -32601);
    assert_eq!(client.error_code("textDocument/hover", json!({"position": 1})), -32602);
    for params in [json!({"command": "teras.run"}), json!({"command": "other", "arguments": []})] {
        assert_eq!(client.error_code("workspace/executeCommand", params), -32602);
    }
    client.send(json!({"id": 999, "result": null}));
    client.notify("$/cancelRequest", json!({"id": 999}));
    client.notify("textDocument/didChange", json!({"textDocument": 1}));
    let logged = client.wait(|it| it["method"] == "window/logMessage");
    assert!(logged["params"]["message"].as_str().unwrap().contains("didChange"));

    assert_eq!(client.hover("missing.teras", 3, 3), Value::Null);
    client.open("a.teras", BROKEN);
    assert_eq!(client.codes("a.teras", 1), ["type-mismatch"]);
    assert_eq!(client.hover("a.teras", 99, 99), Value::Null);
}

#[test]
fn a_lone_surrogate_or_a_loose_uri_loses_no_edit() {
    let mut client = Client::start(&[]);
    let name = "my [first] 100% é.teras";
    let document =
        json!({"uri": client.uri(name), "text": "fn f() { (\"LONE😀\\\\ud800\", nothing); }"});
    let open = json!({"method": "textDocument/didOpen", "params": {"textDocument": document}});
    client.write_body(open.to_string().replace("LONE", "\\ud800").as_bytes());
    assert_eq!(client.errors(name, 0)[0]["range"], range([0, 24, 0, 31]));
    client.change(name, 2, json!([edit([0, 24, 0, 31], "1")]));
    assert_eq!(client.codes(name, 2), NONE);
}

#[test]
fn spellings_of_one_uri_name_one_file() {
    let mut client = Client::start(&[]);
    client.open("%61.teras", SOUND);
    assert!(client.hover("x/../a.teras", 0, 3)["contents"]["value"].to_string().contains("fn f"));
    assert_eq!(client.codes("%61.teras", 1), NONE);
}

#[test]
fn positions_follow_the_agreed_encoding() {
    for (offered, agreed, column) in [
        (json!(["utf-8", "utf-16"]), "utf-8", 20),
        (json!(["latin-1", "utf-32"]), "utf-32", 16),
        (json!(null), "utf-16", 17),
    ] {
        let capabilities = json!({"general": {"positionEncodings": offered}});
        let mut client = Client::with_capabilities(&[], capabilities);
        assert_eq!(client.server["capabilities"]["positionEncoding"], agreed);
        client.open("a.teras", "\r\nfn f() { (\"é😀\", nothing); }");
        let place = [1, column, 1, column + 7];
        assert_eq!(client.errors("a.teras", 1)[0]["range"], range(place));
        client.change("a.teras", 2, json!([edit(place, "1")]));
        assert_eq!(client.codes("a.teras", 2), NONE);
    }
}

#[test]
fn changes_apply_in_order_and_odd_ranges_are_clamped() {
    let mut client = Client::start(&[]);
    client.open("a.teras", "junk");
    let changes = json!([
        {"text": "const A: u8 = 1;\nconst B: u8 = 2;\n\nconst C: u8 = 3;\n\nconst D"},
        edit([99, 0, 1 << 40, 1 << 40], ": u8 = 4;"),
        edit([3, 15, 3, 14], "30"),
        edit([0, 99, 1, 99], ""),
        edit([2, 6, 2, 7], "E"),
    ]);
    client.change("a.teras", 2, changes);
    assert_eq!(client.codes("a.teras", 2), NONE);
    let shown =
        [0, 2, 4].map(|line| client.hover("a.teras", line, 6)["contents"]["value"].to_string());
    for (shown, text) in shown.iter().zip(["A: u8 = 1", "E: u8 = 30", "D: u8 = 4"]) {
        assert!(shown.contains(text), "{shown}");
    }
}

#[test]
fn fast_typing_loses_no_edit_and_leaves_no_request_unanswered() {
    let mut client = Client::start(&[]);
    client.open("a.teras", "");
    let text = format!("fn main() {{ {} nothing }}", "let v = vec![1]; ".repeat(20));
    let mut asked = Vec::new();
    for (column, character) in (0..).zip(text.chars()) {
        let typed = edit([0, column, 0, column], &character.to_string());
        client.change("a.teras", column as i32 + 2, json!([typed]));
        let mut params = client.document("a.teras");
        params["position"] = json!({"line": 0, "character": column});
        asked.push(client.ask("textDocument/hover", params));
        if column % 3 == 0 {
            client.notify("$/cancelRequest", json!({"id": asked.last()}));
        }
    }
    let end = text.len() as u64;
    let errors = client.errors("a.teras", end + 1);
    assert_eq!(errors.len(), 1);
    assert_eq!(errors[0]["range"], range([0, end - 9, 0, end - 2]));
    for id in asked {
        let response = client.response(id);
        let code = response["error"]["code"].as_i64();
        assert!(matches!(code, None | Some(-32800 | -32801)), "{response}");
    }
    let versions: Vec<_> =
        client.unread.iter().filter_map(|it| it["params"]["version"].as_i64()).collect();
    assert!(versions.is_sorted());
}

const APP: &str = "mod util;\nfn main() { let _: u32 = util::f(); }";
const UTIL: &str = "pub fn f() -> u32 { 1 }";
const OTHER_UTIL: &str = "pub fn f() -> bool { true }";

#[test]
fn an_edit_updates_the_open_files_that_depend_on_it() {
    let mut client = Client::start(&[("app.teras", APP), ("util.teras", UTIL)]);
    client.open("app.teras", APP);
    client.open("util.teras", UTIL);
    assert_eq!(client.codes("app.teras", 1), NONE);
    client.change("util.teras", 2, json!([{"text": OTHER_UTIL}]));
    assert_eq!(client.codes("util.teras", 2), NONE);
    assert_eq!(client.codes("app.teras", 1), ["type-mismatch"]);

    client.notify("textDocument/didClose", client.document("util.teras"));
    assert_eq!(client.codes("util.teras", Value::Null), NONE);
    assert_eq!(client.codes("app.teras", 1), NONE);
}

#[test]
fn changes_on_disk_are_seen_with_or_without_a_watcher() {
    let capabilities =
        json!({"workspace": {"didChangeWatchedFiles": {"dynamicRegistration": true}}});
    let mut client = Client::with_capabilities(&[], capabilities);
    client.wait(|it| it["method"] == "client/registerCapability");
    client.open("app.teras", APP);
    assert_eq!(client.codes("app.teras", 1), ["unresolved-name"]);

    client.folder.write("util.teras", UTIL);
    let changes = json!([{"uri": client.uri("util.teras"), "type": 1}]);
    client.notify("workspace/didChangeWatchedFiles", json!({"changes": changes}));
    assert_eq!(client.codes("app.teras", 1), NONE);

    client.folder.write("app.teras", "the open text wins");
    client.folder.write("new", OTHER_UTIL);
    std::fs::rename(client.folder.path().join("new"), client.folder.path().join("util.teras"))
        .unwrap();
    assert_eq!(client.codes("app.teras", 1), ["type-mismatch"]);
}

#[test]
fn an_open_module_is_checked_as_part_of_its_root() {
    let mut client = Client::start(&[("util.teras", "")]);
    client.open("util.teras", "pub fn f() -> u8 { crate::LIMIT }");
    assert_eq!(client.codes("util.teras", 1), ["unresolved-name"]);
    client.open("app.teras", "mod util; const LIMIT: u8 = 1;");
    assert_eq!(client.codes("util.teras", 1), NONE);
}

#[test]
fn a_client_that_pulls_is_asked_to_pull_again_and_gets_no_push() {
    let capabilities = json!({
        "textDocument": {"diagnostic": {}},
        "workspace": {"diagnostics": {"refreshSupport": true}},
    });
    let mut client = Client::with_capabilities(&[("util.teras", UTIL)], capabilities);
    assert!(client.server["capabilities"]["diagnosticProvider"].is_object());
    let pull = |client: &mut Client| {
        let report = client.request("textDocument/diagnostic", client.document("app.teras"));
        report["items"].as_array().unwrap().iter().map(|it| it["code"].clone()).collect::<Vec<_>>()
    };
    client.open("app.teras", APP);
    assert_eq!(pull(&mut client), NONE);
    client.open("util.teras", OTHER_UTIL);
    client.wait(|it| it["method"] == "workspace/diagnostic/refresh");
    assert_eq!(pull(&mut client), ["type-mismatch"]);
    assert!(client.unread.iter().all(|it| it["method"] != "textDocument/publishDiagnostics"));
}
