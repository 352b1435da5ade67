//! The shape of `src/`: files import in no circle, folders import only downwards, and no folder
//! outgrows the others.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Each may import from those after it.
const FOLDERS: [&str; 12] = [
    "cli", "daemon", "fuse", "volume", "library", "formats", "cache", "site", "medium", "store",
    "sys", "units",
];

/// A path from the crate's root, such as `["store", "Store"]`.
type Names = Vec<String>;

#[derive(Default)]
struct File {
    /// Every path that it mentions, as written.
    paths: Vec<Names>,
    /// What its `use` items bring in, by the name it gets. That of a glob is `*`.
    imports: Vec<(String, Names)>,
    defined: BTreeSet<String>,
    lines: usize,
}

/// The files, by their module's path.
struct Source(BTreeMap<Names, File>);

/// Words and punctuation, without comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    while let Some(first) = text.chars().next() {
        let past = |from: usize, end: &str| {
            text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
        };
        let word = text.find(|character| !is_word(character)).unwrap_or(text.len());
        let hashes = text[word..].chars().take_while(|&character| character == '#').count();
        let is_raw = matches!(&text[..word], "r" | "br") && text[word + hashes..].starts_with('"');
        let (length, is_token) = match first {
            '/' if text.starts_with("//") => (past(0, "\n"), false),
            '/' if text.starts_with("/*") => (past(2, "*/"), false),
            _ if is_raw => (past(word + hashes + 1, &format!("\"{}", "#".repeat(hashes))), false),
            '"' => {
                let mut end = 1;
                while text.as_bytes()[end] != b'"' {
                    end += if text.as_bytes()[end] == b'\\' { 2 } else { 1 };
                }
                (end + 1, false)
            }
            '\'' if text.starts_with("'\\") => (past(3, "'"), false),
            '\'' if text.chars().nth(2) == Some('\'') => (past(1, "'"), false),
            ':' if text.starts_with("::") => (2, true),
            _ => (word.max(first.len_utf8()), !first.is_whitespace()),
        };
        tokens.extend(is_token.then(|| &text[..length]));
        text = &text[length..];
    }
    tokens
}

fn is_name(token: &str) -> bool {
    token.starts_with(|first: char| first.is_alphabetic() || first == '_')
}

/// Takes a path, which may branch as in a `use` item. Gives each end, and the name that it gets.
fn take_paths(tokens: &mut &[&str], mut path: Names) -> Vec<(String, Names)> {
    while let [name, "::", rest @ ..] = *tokens
        && is_name(name)
    {
        path.push(name.to_string());
        *tokens = rest;
    }
    let last = tokens.split_off_first().copied().unwrap_or_default();
    if last == "{" {
        let mut found = Vec::new();
        while tokens[0] != "}" {
            found.extend(take_paths(tokens, path.clone()));
            *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
        }
        *tokens = &tokens[1..];
        return found;
    }
    path.extend((is_name(last) && last != "self").then(|| last.to_owned()));
    let name = match *tokens {
        ["as", name, ..] => name.to_string(),
        _ if last == "*" => last.to_owned(),
        _ => path.last().cloned().unwrap_or_default(),
    };
    *tokens = if tokens.starts_with(&["as"]) { &tokens[2..] } else { tokens };
    vec![(name, path)]
}

/// What follows the brace that closes the one before `tokens`.
fn after_block<'a>(tokens: &'a [&'a str]) -> &'a [&'a str] {
    let mut depth = 1;
    let end = tokens.iter().position(|&token| {
        depth += i32::from(token == "{") - i32::from(token == "}");
        depth == 0
    });
    &tokens[end.unwrap() + 1..]
}

fn parse(text: &str) -> File {
    let mut file = File { lines: text.lines().count(), ..File::default() };
    let tokens = tokens(text);
    let mut tokens = &tokens[..];
    loop {
        match tokens {
            [] => return file,
            ["#", "[", "cfg", "(", "test", ")", "]", "mod", _, "{", rest @ ..] => {
                tokens = after_block(rest);
            }
            // Who may see an item is no import.
            ["pub", "(", "in", _, rest @ ..] => {
                tokens = &rest[rest.iter().position(|&token| token == ")").unwrap()..];
            }
            ["use", rest @ ..] => {
                tokens = rest;
                let found = take_paths(&mut tokens, Vec::new());
                file.paths.extend(found.iter().map(|(_, path)| path.clone()));
                file.imports.extend(found);
            }
            [name, "::", ..] if is_name(name) => {
                let found = take_paths(&mut tokens, Vec::new());
                file.paths.extend(found.into_iter().map(|(_, path)| path));
            }
            [first, rest @ ..] => {
                if ["struct", "enum", "trait", "type", "fn", "const", "static"].contains(first) {
                    file.defined.extend(rest.first().map(ToString::to_string));
                }
                tokens = rest;
            }
        }
    }
}

impl Source {
    fn of<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let module = |name: &str| {
            let names = name.trim_end_matches(".rs").split('/');
            names.filter(|name| !["mod", "lib"].contains(name)).map(str::to_owned).collect()
        };
        Self(files.into_iter().map(|(name, text)| (module(name), parse(text))).collect())
    }

    fn read() -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let (mut paths, mut files) = (vec![root.clone()], Vec::new());
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let name = path.strip_prefix(&root).unwrap().display().to_string();
                files.push((name, fs::read_to_string(path).unwrap()));
            }
        }
        Self::of(files.iter().map(|(name, text)| (&name[..], &text[..])))
    }

    /// The file that defines what `path` means in `module`, and whether `path` is that file itself.
    /// `None` for what belongs to other crates.
    fn resolve(&self, module: &[String], path: &[String], hops: u8) -> Option<(Names, bool)> {
        let Some((first, rest)) = path.split_first() else { return Some((module.to_vec(), true)) };
        let (file, hops) = (self.0.get(module)?, hops.checked_sub(1)?);
        let child = [module, &path[..1]].concat();
        let import = file.imports.iter().find(|(name, path)| name == first && path[0] != *first);
        match (first.as_str(), import) {
            ("crate", _) => self.resolve(&[], rest, hops),
            ("self", _) => self.resolve(module, rest, hops),
            ("super", _) => self.resolve(module.split_last()?.1, rest, hops),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest, hops),
            (_, Some((_, target))) => self.resolve(module, &[target, rest].concat(), hops),
            _ if file.defined.contains(first) => Some((module.to_vec(), false)),
            _ => file.imports.iter().filter(|(name, _)| name == "*").find_map(|(_, glob)| {
                let (other, _) = self.resolve(module, glob, hops / 2).filter(|found| found.1)?;
                self.resolve(&other, path, hops / 2)
            }),
        }
    }

    /// The other files that `module` takes something from.
    fn imports(&self, module: &Names) -> BTreeSet<Names> {
        let file = &self.0[module];
        let is_glob = |path: &Names| file.imports.contains(&("*".to_owned(), path.clone()));
        let targets = file.paths.iter().filter_map(|path| {
            let (target, is_module) = self.resolve(module, path, 16)?;
            // A module's name alone takes nothing from its file.
            (!is_module || is_glob(path)).then_some(target)
        });
        targets.filter(|target| target != module).collect()
    }

    /// The shortest circle through each file that is in one.
    fn circles(&self) -> BTreeSet<String> {
        let imports: BTreeMap<_, _> =
            self.0.keys().map(|file| (file, self.imports(file))).collect();
        let circle = |start| {
            let (mut routes, mut seen) = (vec![vec![start]], BTreeSet::new());
            while !routes.is_empty() {
                let mut route: Vec<&Names> = routes.remove(0);
                let next = &imports[route[route.len() - 1]];
                if next.contains(start) {
                    let least = (0..route.len()).min_by_key(|&at| route[at])?;
                    route.rotate_left(least);
                    let names: Vec<_> = route.iter().map(|file| file.join("/")).collect();
                    return Some(names.join(" -> "));
                }
                let unseen = next.iter().filter(|&file| seen.insert(file));
                routes.extend(unseen.map(|file| [&route[..], &[file]].concat()));
            }
            None
        };
        self.0.keys().filter_map(circle).collect()
    }

    fn forbidden_imports(&self) -> Vec<String> {
        let rank = |file: &Names| FOLDERS.iter().position(|folder| file[0] == *folder);
        let mut found = Vec::new();
        for file in self.0.keys().filter(|file| !file.is_empty() && file[0] != "main") {
            assert!(rank(file).is_some(), "the folder {} has no place in the order", file[0]);
            for target in self.imports(file).iter().filter(|target| !target.is_empty()) {
                let leaves_formats =
                    file[0] == "formats" && !["formats", "units"].contains(&&*target[0]);
                if rank(target) < rank(file) || leaves_formats {
                    found.push(format!("{} -> {}", file.join("/"), target.join("/")));
                }
            }
        }
        found
    }
}

#[test]
fn files_import_in_no_circle() {
    let circles = Source::read().circles();
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn folders_import_only_from_those_below() {
    let imports = Source::read().forbidden_imports();
    assert!(imports.is_empty(), "{imports:#?}");
}

#[test]
fn no_folder_has_more_than_a_quarter_of_the_lines() {
    let mut lines: BTreeMap<Option<String>, usize> = BTreeMap::new();
    for (module, file) in Source::read().0 {
        *lines.entry(module.first().cloned()).or_default() += file.lines;
    }
    let total: usize = lines.values().sum();
    assert!(lines.values().all(|lines| lines * 4 <= total), "of {total} lines: {lines:#?}");
}

#[test]
fn circle_is_found_through_re_exports_and_inline_paths() {
    let circles = |second| {
        let files = [
            ("lib.rs", "mod cache;"),
            ("cache/mod.rs", "mod first; mod second; pub use second::{Other, Second as Renamed};"),
            ("cache/first.rs", "use super::{Renamed}; pub fn run() {}"),
            ("cache/second.rs", second),
        ];
        Vec::from_iter(Source::of(files).circles())
    };
    for second in [
        "struct Second; fn call() { crate::cache::first::run() }",
        "use super::first::{self as other}; struct Second; fn call() { other::run() }",
        "use super::first::*; struct Second;",
    ] {
        assert_eq!(circles(second), ["cache/first -> cache/second"], "{second}");
    }
    let harmless = r#"struct Second; // super::first::run
        const TEXT: (char, &str) = ('"', "\" super::first::run");
        #[cfg(test)] mod tests { fn test() {} use crate::cache::first::run; }"#;
    assert!(circles(harmless).is_empty());
}

#[test]
fn import_from_above_is_found() {
    let files = [
        ("lib.rs", ""),
        ("formats/mod.rs", "use crate::store::Store;"),
        ("cache/mod.rs", "use crate::store::Store; struct Cache;"),
        ("store/mod.rs", "struct Store(crate::cache::Cache);"),
    ];
    assert_eq!(Source::of(files).forbidden_imports(), ["formats -> store", "store -> cache"]);
}
