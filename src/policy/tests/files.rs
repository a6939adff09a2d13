use std::fs;
use std::path::Path;

use crate::policy::{Policy, Record, Tag};

fn write(root: &Path, name: &str, contents: impl AsRef<[u8]>) {
    let path = root.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, contents).unwrap();
}

fn tag(identifier: &str) -> String {
    format!(r#"{{"data_type": "Tag", "identifier": "{identifier}"}}"#)
}

fn identifiers(policy: Policy) -> Vec<String> {
    policy.records().map(|record| record.key().identifier).collect()
}

fn read(name: &str, contents: impl AsRef<[u8]>) -> Result<Vec<Record>, String> {
    let root = tempfile::tempdir().unwrap();
    write(root.path(), name, contents);
    match Policy::from_dir(root.path()) {
        Ok(policy) => Ok(policy.records().cloned().collect()),
        Err(errors) => Err(errors.iter().map(|each| each.message()).collect()),
    }
}

#[test]
fn directories_are_read_to_any_depth_in_order_of_name() {
    let root = tempfile::tempdir().unwrap();
    for name in
        ["c.yml", "b dir/deep/b.JSON", "a.YAML", "_a.yaml", ".a.yaml", "_old/a.yaml", "a.md"]
    {
        write(root.path(), name, tag(name));
    }
    let policy = Policy::from_dirs([root.path(), &root.path().join("b dir")]).unwrap();
    assert_eq!(identifiers(policy), ["a.YAML", "b dir/deep/b.JSON", "c.yml"]);
}

#[test]
fn a_missing_directory_is_an_error() {
    let root = tempfile::tempdir().unwrap();
    let errors = Policy::from_dir(root.path().join("security")).unwrap_err();
    assert!(errors.to_string().contains("security`: it does not exist"));
}

#[cfg(unix)]
#[test]
fn links_are_followed_once() {
    let root = tempfile::tempdir().unwrap();
    let link = |target, name| std::os::unix::fs::symlink(target, root.path().join(name)).unwrap();
    write(root.path(), "..2030_01_31/tags.yaml", tag("west"));
    link("..2030_01_31", "..data");
    link("..data/tags.yaml", "tags.yaml");
    link(".", "loop");
    link("nowhere", ".#tags.yaml");
    assert_eq!(identifiers(Policy::from_dir(root.path()).unwrap()), ["west"]);
    link("nowhere", "rules");
    assert!(Policy::from_dir(root.path()).is_err());
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let text = "data_type: Tag\r\nidentifier: café\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 7] = [
        marked.clone().into(),
        text.replace("\r\n", "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(text).0.into(),
    ];
    for file in files {
        assert_eq!(read("a.yaml", file), Ok(vec![Tag::new("café").into()]));
    }
}

#[test]
fn an_accent_is_joined_to_its_letter_unless_it_is_escaped() {
    for (written, meant) in [
        ("cafe\u{301}", "café"),
        ("e\u{323}\u{302}", "ệ"),
        ("\u{1112}\u{1161}\u{11ab}", "한"),
        (r"cafe\u0301", "cafe\u{301}"),
        ("\u{9df}\u{f900}", "\u{9df}\u{f900}"),
    ] {
        for name in ["a.yaml", "a.json"] {
            assert_eq!(read(name, tag(written)), Ok(vec![Tag::new(meant).into()]));
        }
    }
}

#[test]
fn what_was_pasted_or_written_as_in_another_format_gets_a_hint() {
    for (text, hint) in [
        ("[{},\n]", "remove the comma"),
        ("{\"a\": 1,}", "remove the comma"),
        ("// all\n[]", "JSON has no comments"),
        ("\n```json\n[]\n```", "remove the lines of backticks"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        write(folder.path(), "a.json", text);
        let message = Policy::from_dir(&folder).unwrap_err().to_string();
        assert!(message.contains(hint), "{message}");
    }
}

#[test]
fn what_could_be_misread_is_refused() {
    let mixed = ["# é\n# ".as_bytes(), b"\xe9"].concat();
    assert_eq!(read("a.yaml", mixed).unwrap_err(), "the file mixes UTF-8 with another encoding");
    assert_eq!(read("a.yaml", "[]\n\0\n- rest").unwrap_err(), "the file has a NUL character");
    assert_eq!(
        read("a.yaml", "- !include b").unwrap_err(),
        "the YAML tag `!include` is not supported"
    );
    assert_eq!(read("a.json", "[{},]").unwrap_err(), "invalid JSON: expected value");
}

#[test]
fn empty_files_and_documents_hold_no_records() {
    for (name, text) in [("a.yaml", ""), ("a.yaml", "# none\n---\n"), ("a.json", "\n")] {
        assert_eq!(read(name, text), Ok(Vec::new()));
    }
    let documents = format!("---\n{}\n---\n---\n- {}\n...\n", tag("a"), tag("b"));
    assert_eq!(identifiers(Policy::from_yaml(&documents).unwrap()), ["a", "b"]);
}

#[test]
fn json_may_have_tabs_and_surrogate_pairs() {
    let json = "{\n\t\"data_type\":\t\"Tag\",\n\t\"identifier\":\"\\ud83d\\ude00\\/\"\n}";
    for name in ["a.json", "a.yaml"] {
        assert_eq!(read(name, json), Ok(vec![Tag::new("😀/").into()]));
    }
}
