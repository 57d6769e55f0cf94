//! The reference as Markdown: an index, and each topic in as many pages as it needs.

use std::collections::BTreeMap;

use crate::entries::{Entry, TOPICS};

const MOST_LINES: usize = 560;

const INTRODUCTION: &str = "\
# Reference

Every public function, macro, variable, class and method, by topic. At the prompt, `(help 'name)` shows the
same text. Words in capitals are arguments, and `form => value` is an example that the tests run. Each slot of
a class also has a macro `class-slot`, which reads it and is a place for `setf`.

These pages are made from the docstrings. To change one, edit its docstring and run
`UPDATE_REFERENCE=1 cargo test -p reus --test reference`.
";

/// Each file's name and text.
pub fn render(entries: &[Entry]) -> BTreeMap<String, String> {
    let (mut files, mut index) = (BTreeMap::new(), INTRODUCTION.to_owned());
    for (number, topic) in TOPICS.iter().enumerate() {
        let own: Vec<_> = entries.iter().filter(|entry| entry.topic == number).collect();
        let pages = paginate(&own);
        if !pages.is_empty() {
            index += &format!("\n## {}\n\n", topic.title);
        }
        for (part, page) in (1..).zip(&pages) {
            let suffix = if pages.len() > 1 { format!("-{part}") } else { String::new() };
            let file = format!("{}{suffix}.md", topic.file);
            let mut names: Vec<_> =
                page.iter().filter(|it| it.kind != "method").map(|it| format!("`{}`", it.name)).collect();
            names.dedup();
            let range = format!("{} to {}", names[0], names[names.len() - 1]);
            index += &format!("- [{range}]({file}): {}\n", names.join(" "));
            let body: String = page.iter().map(|entry| section(entry)).collect();
            files.insert(
                file,
                format!(
                    "# {}: {range}\n\nMade from the docstrings. [All names](README.md)\n{body}",
                    topic.title
                ),
            );
        }
    }
    files.insert("README.md".into(), index);
    files
}

/// Pages of about the same length. A class stays with its methods.
fn paginate<'a>(entries: &[&'a Entry]) -> Vec<Vec<&'a Entry>> {
    let lines =
        |entries: &[&Entry]| entries.iter().map(|entry| section(entry).lines().count()).sum::<usize>();
    let even_share = lines(entries) / lines(entries).div_ceil(MOST_LINES).max(1);
    let mut pages: Vec<Vec<&Entry>> = Vec::new();
    for group in entries.chunk_by(|_, next| next.kind == "method") {
        match pages.last_mut() {
            Some(page) if lines(page) < even_share && lines(page) + lines(group) <= MOST_LINES => {
                page.extend(group)
            }
            _ => pages.push(group.to_vec()),
        }
    }
    pages
}

fn section(entry: &Entry) -> String {
    let Entry { name, kind, usage, doc, .. } = entry;
    match kind.as_str() {
        "method" => format!("\n`{usage}`: {}\n", doc.trim()),
        _ => format!("\n## `{}` ({kind})\n\n{}\n", if usage.is_empty() { name } else { usage }, doc.trim()),
    }
}
