//! Just enough of a reader to see the shape of a definition. Quotes and other prefixes are passed over.

pub enum Form {
    /// A symbol or a number, in upper case.
    Word(String),
    Text(String),
    List(Vec<Form>),
}

impl Form {
    pub fn items(&self) -> &[Form] {
        if let Form::List(items) = self { items } else { &[] }
    }

    pub fn name(&self) -> &str {
        if let Form::Word(name) | Form::Text(name) = self { name } else { "" }
    }
}

pub fn read(source: &str) -> Result<Vec<Form>, String> {
    let line = |offset: usize| source[..offset].matches('\n').count() + 1;
    let (mut forms, mut open, mut rest) = (Vec::new(), Vec::new(), source);
    while let Some(first) = rest.chars().next() {
        let (offset, length) = (source.len() - rest.len(), token_length(rest));
        let (token, after) = rest.split_at(length);
        rest = after;
        match first {
            '(' => open.push((offset, std::mem::take(&mut forms))),
            ')' => {
                let (_, outer) = open.pop().ok_or_else(|| format!("line {} closes no list", line(offset)))?;
                let list = Form::List(std::mem::replace(&mut forms, outer));
                forms.push(list);
            }
            '"' => forms.push(Form::Text(token.trim_matches('"').into())),
            _ if ends_word(first) => {}
            // As in `#'car` and `#f(1 2)`.
            '#' if !token.starts_with("#\\") && rest.starts_with(['(', '\'', '"']) => {}
            _ => forms.push(Form::Word(token.to_ascii_uppercase())),
        }
    }
    match open.first() {
        Some((offset, _)) => Err(format!("the list on line {} is not closed", line(*offset))),
        None => Ok(forms),
    }
}

fn ends_word(letter: char) -> bool {
    letter.is_ascii_whitespace() || "()\"';`,".contains(letter)
}

fn token_length(text: &str) -> usize {
    let (mut letters, mut quote) = (text.char_indices(), None);
    while let Some((index, letter)) = letters.next() {
        match (letter, quote) {
            (';', None) if index == 0 => return text.find('\n').unwrap_or(text.len()),
            ('\\', _) => _ = letters.next(),
            ('"', None) if index == 0 => quote = Some('"'),
            ('"', Some('"')) => return index + 1,
            ('|', None) => quote = Some('|'),
            ('|', Some('|')) => quote = None,
            (_, None) if ends_word(letter) => return index.max(1),
            _ => {}
        }
    }
    text.len()
}
