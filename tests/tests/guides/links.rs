//! Links within the repository.

use std::collections::HashMap;
use std::path::PathBuf;

use reus_tests::repository;

use crate::page::Page;

fn path_of(page: &Page) -> PathBuf {
    repository().join(&page.name).canonicalize().unwrap()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let pages: HashMap<_, _> = Page::all().map(|page| (path_of(&page), page)).collect();
    let mut broken = Vec::new();
    for (path, page) in &pages {
        for link in page.links.iter().filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let file = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_anchor =
                |file| pages.get(&file).is_some_and(|it| it.anchors.iter().any(|it| it == anchor));
            if !file.canonicalize().is_ok_and(|file| anchor.is_empty() || has_anchor(file)) {
                broken.push(format!("{}: {link}", page.name));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_lists_every_guide() {
    let listed = Page::read("README.md").links;
    let guides = Page::all().map(|page| page.name).filter(|name| name.matches('/').count() == 1);
    let missing: Vec<_> = guides.filter(|name| !listed.contains(name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
