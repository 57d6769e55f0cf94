//! The prompt under `M-x run-lisp`, set up as its page says.

use std::process::Command;

use reus_tests::{binary, finish, repository};

use crate::page::Page;

#[test]
fn inferior_lisp_works() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Page::read("docs/prompt.md").blocks.into_iter().find(|block| block.language == "elisp");
    std::fs::write(folder.path().join("init.el"), settings.unwrap().text).unwrap();
    let path = format!("{}:{}", binary("reus").with_file_name("").display(), std::env::var("PATH").unwrap());
    let mut emacs = Command::new("emacs");
    emacs.args(["--batch", "--quick", "--load", "init.el", "--load"]);
    emacs.arg(repository().join("tests/tests/guides/emacs.el"));
    let outcome = finish(emacs.current_dir(&folder).env("HOME", folder.path()).env("PATH", path));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
}
