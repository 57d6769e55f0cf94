//! The blocks, headings and links of a page of Markdown.

use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};
use reus_tests::repository;

#[derive(Default)]
pub struct Page {
    /// Its path within the repository.
    pub name: String,
    pub blocks: Vec<Block>,
    pub anchors: Vec<String>,
    pub links: Vec<String>,
}

pub struct Block {
    pub line: usize,
    pub language: String,
    pub text: String,
    comments: Vec<String>,
}

impl Block {
    /// What follows `word` in each comment that starts with it.
    pub fn marks(&self, word: &str) -> impl Iterator<Item = &str> {
        self.comments.iter().filter_map(move |comment| comment.strip_prefix(word)).map(str::trim)
    }
}

impl Page {
    pub fn all() -> impl Iterator<Item = Page> {
        let mut paths = vec![repository().join("README.md")];
        gather(&repository().join("docs"), &mut paths);
        paths.sort();
        paths.into_iter().map(|path| Page::read(path.strip_prefix(repository()).unwrap().to_str().unwrap()))
    }

    pub fn read(name: &str) -> Page {
        Page::parse(name, &std::fs::read_to_string(repository().join(name)).unwrap())
    }

    pub fn parse(name: &str, source: &str) -> Page {
        let mut page = Page { name: name.into(), ..Page::default() };
        let (mut text, mut comments, mut language) = (String::new(), Vec::new(), String::new());
        for (event, place) in Parser::new_ext(source, Options::ENABLE_TABLES).into_offset_iter() {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Html(html) => {
                    let comment = html.trim().strip_prefix("<!--").and_then(|it| it.strip_suffix("-->"));
                    comments.extend(comment.map(|it| it.trim().to_owned()));
                }
                Event::Start(Tag::CodeBlock(kind)) => {
                    language =
                        if let CodeBlockKind::Fenced(it) = kind { it.into_string() } else { "".into() };
                    text.clear();
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Text(more) | Event::Code(more) => text += &more,
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor(&text)),
                Event::End(TagEnd::CodeBlock) => page.blocks.push(Block {
                    line: source[..place.start].matches('\n').count() + 1,
                    language: language.clone(),
                    text: text.clone(),
                    comments: std::mem::take(&mut comments),
                }),
                _ => {}
            }
        }
        page
    }
}

fn gather(folder: &Path, pages: &mut Vec<PathBuf>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            gather(&path, pages);
        } else if path.extension().is_some_and(|it| it == "md") {
            pages.push(path);
        }
    }
}

/// As GitHub makes it.
fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|it| it.is_alphanumeric() || " -_".contains(*it));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}
