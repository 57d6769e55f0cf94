//! The README and the guides in `docs/`: their examples give what they show, and their links lead somewhere.
//!
//! Each page is followed from top to bottom in a clean folder. `GUIDE=ipc.md` picks one.
//!
//! | Block | What happens |
//! |---|---|
//! | `lisp` | Its forms run in the page's one session. `; => text` is the printed value of the form before it. |
//! | `sh` | It must succeed. |
//! | `console` | Each `$ command` must print the lines after it. `vxwserv` stays running, and a lone `reus` gets a terminal. |
//! | `text`, `json`, `json5` | It is no example. |
//! | `elisp`, `pycon` | The suite for Emacs or Python runs it. |
//!
//! In what a page shows, `...` stands for any text. Comments on the lines before a block say more:
//!
//! | Comment | Meaning |
//! |---|---|
//! | `<!-- file: NAME -->` | The block is saved as that file. |
//! | `<!-- from: PATH -->` | Its lines are in that file of the repository, which is built or run elsewhere. |
//! | `<!-- given: COMMAND -->` | The reader is assumed to have run this. |
//! | `<!-- numbers vary -->` | Digits are not compared. |
//! | `<!-- not run: REASON -->` | An exception. |

#[cfg(feature = "emacs")]
mod emacs;
mod links;
mod page;
mod reader;
mod terminal;

use page::Page;

#[test]
fn the_examples_give_what_they_show() {
    let chosen = std::env::var("GUIDE").unwrap_or_default();
    // The reference has a test of its own, and the figures take long to measure.
    let is_guide = |page: &Page| !page.name.contains("reference/") && !page.name.ends_with("performance.md");
    let pages: Vec<_> = Page::all().filter(|page| is_guide(page) && page.name.ends_with(&chosen)).collect();
    assert!(!pages.is_empty(), "there is no page {chosen}");
    let failures: Vec<_> = pages.iter().filter_map(|page| reader::follow(page).err()).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn a_wrong_example_is_noticed() {
    for (text, complaint) in [
        ("```lisp\n(+ 1 2) ; => 4\n```", "shows\n4\nbut got\n3"),
        ("```lisp\n(no-such-function)\n```", "no-such-function"),
        ("```sh\nfalse\ntrue\n```", "failed"),
        ("```console\n$ echo 12\n1\n```", "but got\n12"),
        ("```console\n$ reus\n1.reus$ + 1 2\n4\n2.reus$\n```", "but got"),
        ("    (+ 1 2)\n", "language"),
    ] {
        let failure = reader::follow(&Page::parse("wrong.md", text)).unwrap_err();
        assert!(failure.starts_with("wrong.md:1: ") && failure.contains(complaint), "{failure}");
    }
}
