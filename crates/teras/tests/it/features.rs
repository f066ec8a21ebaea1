//! What the server does for a user: reasons, fixes and runs.

use serde_json::{Value, json};

use crate::client::{Client, range};

const LEAK: &str = r#"struct Staff { salary: Labeled<u64, User> }
fn main() {
    let staff = Staff { salary: 95_000 };
    let band = if staff.salary > 90_000 { "senior" } else { "junior" };
    println!("band: {band}");
}"#;

fn actions(client: &mut Client, name: &str, at: [u64; 4]) -> Vec<Value> {
    let mut params = client.document(name);
    params["range"] = range(at);
    params["context"] = json!({"diagnostics": []});
    serde_json::from_value(client.request("textDocument/codeAction", params)).unwrap()
}

#[test]
fn an_untitled_leak_is_shown_explained_fixed_and_run() {
    let name = "untitled:Untitled-1";
    let mut client = Client::start(&[]);
    client.open(name, LEAK);
    let [error] = &client.errors(name, 1)[..] else { panic!("expected one error") };
    assert_eq!((&error["code"], &error["range"]), (&json!("label-leak"), &range([4, 21, 4, 25])));
    let origin = &error["relatedInformation"][0];
    assert_eq!(origin["location"]["uri"], name);
    assert_eq!(origin["location"]["range"]["start"]["line"], 0);
    assert_eq!(client.run(name)["exitCode"], 1);

    let hover = client.hover(name, 4, 22);
    let text = hover["contents"]["value"].as_str().unwrap();
    for part in
        ["band: Labeled<&str, User>", "**Why**", "1. ", "[Untitled-1:1](untitled:Untitled-1#L1,"]
    {
        assert!(text.contains(part), "{text}");
    }

    assert!(actions(&mut client, name, [1, 0, 1, 0]).is_empty());
    let fix = &actions(&mut client, name, [4, 0, 4, 0])[0];
    assert!(fix["title"].as_str().unwrap().contains("declassify!") && fix["isPreferred"] == true);
    let edits = fix["edit"]["changes"][name].as_array().unwrap().iter().rev();
    let changes: Vec<_> =
        edits.map(|it| json!({"range": it["range"], "text": it["newText"]})).collect();
    assert!(changes[0]["text"].as_str().unwrap().contains("\"TODO"));
    client.change(name, 2, json!(changes));
    assert!(client.errors(name, 2).is_empty());

    assert_eq!(client.run(name), json!({"exitCode": 0, "stdout": "band: senior\n", "stderr": ""}));
    let streamed = client.wait(|it| it["params"]["stream"] == "stdout");
    assert_eq!(streamed["method"], "teras/runOutput");
    assert_eq!(
        streamed["params"],
        json!({"uri": name, "stream": "stdout", "text": "band: senior\n"})
    );
    client.wait(|it| {
        it["method"] == "window/logMessage" && it["params"]["message"] == "band: senior"
    });
}

#[test]
fn answers_take_the_forms_that_the_client_asks_for() {
    let capabilities = json!({
        "textDocument": {"hover": {"contentFormat": ["plaintext"]}},
        "workspace": {"workspaceEdit": {"documentChanges": true}},
    });
    let mut client = Client::with_capabilities(&[], capabilities);
    client.open("pay.teras", LEAK);
    let contents = client.hover("pay.teras", 4, 22)["contents"].take();
    assert_eq!(contents["kind"], "plaintext");
    assert!(contents["value"].as_str().unwrap().contains("Why User\n1. "), "{contents}");
    let fix = &actions(&mut client, "pay.teras", [4, 21, 4, 25])[0];
    assert_eq!(fix["edit"]["documentChanges"][0]["textDocument"]["version"], 1);
}

#[test]
fn lenses_run_main_and_each_test_on_the_unsaved_texts() {
    let mut client = Client::start(&[("app.teras", "stale"), ("util.teras", "stale")]);
    client.open("util.teras", "pub fn word() -> &'static str { \"new\" }");
    client.open(
        "app.teras",
        "mod util;\nfn main() { println!(\"{}\", util::word()); }\n\
         #[test] fn good() {}\n#[test] fn good_but_not_quite() { panic!(\"no\"); }",
    );
    let lenses = client.request("textDocument/codeLens", client.document("app.teras"));
    let results = lenses.as_array().unwrap().iter().map(|lens| {
        let reply = client.request("workspace/executeCommand", lens["command"].clone());
        let first_line = reply["stdout"].as_str().unwrap().lines().next().unwrap().to_owned();
        json!([lens["range"]["start"]["line"], reply["exitCode"], first_line])
    });
    assert_eq!(
        results.collect::<Value>(),
        json!([
            [1, 0, "new"],
            [2, 0, "test good ... ok"],
            [3, 1, "test good_but_not_quite ... FAILED: it panicked"],
        ])
    );
    assert_eq!(client.run("util.teras")["stdout"], "new\n");
    assert_eq!(client.folder.path().read_dir().unwrap().count(), 2);
    assert_eq!(std::fs::read_to_string(client.folder.path().join("app.teras")).unwrap(), "stale");
}

#[test]
fn a_run_has_no_input_and_its_panic_and_output_are_contained() {
    let mut client = Client::start(&[]);
    let text = r#"fn main() {
        while read_line().is_some() {}
        let line = "é".repeat(1000);
        for _ in 0..1000 { println!("{line}"); }
        panic!("the end");
    }"#;
    client.open("a.teras", text);
    let reply = client.run("a.teras");
    assert_eq!(reply["exitCode"], 101);
    assert!(reply["stderr"].as_str().unwrap().contains(" a.teras:5:9"), "{}", reply["stderr"]);
    let stdout = reply["stdout"].as_str().unwrap();
    assert!(
        stdout.len() < 1_100_000
            && stdout.ends_with("not shown]\n")
            && !stdout.contains('\u{FFFD}')
    );
    assert_eq!(client.run("missing.teras")["exitCode"], 2);
}

/// The processes whose working folder is the client's.
#[cfg(target_os = "linux")]
fn programs(client: &Client) -> usize {
    let folder = client.folder.path().canonicalize().unwrap();
    let processes = std::fs::read_dir("/proc").unwrap().flatten();
    processes.filter(|it| it.path().join("cwd").read_link().is_ok_and(|cwd| cwd == folder)).count()
}

#[cfg(target_os = "linux")]
#[test]
fn an_endless_program_streams_delays_nothing_and_can_be_stopped() {
    let wait_for = |client: &Client, count| {
        let start = std::time::Instant::now();
        while programs(client) != count {
            assert!(start.elapsed() < crate::support::TIME_LIMIT / 8, "{count} programs expected");
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
    };
    let mut client = Client::start(&[]);
    client.open(
        "a.teras",
        "fn main() { println!(\"started\"); loop {} }\n#[test] fn t() { loop {} }",
    );
    let params = |command| json!({"command": command, "arguments": [client.uri("a.teras")]});
    let (run, test) = (params("teras.run"), params("teras.test"));

    let id = client.ask("workspace/executeCommand", run.clone());
    client.wait(|it| it["params"]["text"] == "started\n");
    assert!(client.hover("a.teras", 0, 4).is_object());
    assert_eq!(programs(&client), 1);
    client.notify("$/cancelRequest", json!({"id": id}));
    assert_eq!(client.response(id)["error"]["code"], -32800);
    wait_for(&client, 0);

    let id = client.ask("workspace/executeCommand", test);
    wait_for(&client, 2);
    client.notify("$/cancelRequest", json!({"id": id}));
    wait_for(&client, 0);

    client.ask("workspace/executeCommand", run);
    client.wait(|it| it["params"]["text"] == "started\n");
    client.close_input();
    assert_eq!(client.status(), Some(1));
    wait_for(&client, 0);
}
