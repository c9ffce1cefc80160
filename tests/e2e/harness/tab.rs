//! A browser without script, at the level of HTTP: it keeps a cookie, follows redirects, and sends
//! a page's forms as they stand.

use super::{Http, Response, glob, wait_for};

#[derive(Clone)]
pub(crate) struct Tab {
    http: Http,
    /// The last `Set-Cookie`, whole.
    pub(crate) cookie: String,
    pub(crate) path: String,
    pub(crate) status: u16,
    pub(crate) html: String,
}

/// A form that is ready to send.
#[derive(Clone)]
pub(crate) struct Filled {
    pub(crate) path: String,
    pub(crate) body: String,
}

impl Tab {
    pub(crate) fn new(http: &Http) -> Self {
        Self {
            http: http.header("Accept", "text/html,*/*"),
            cookie: String::new(),
            path: String::new(),
            status: 0,
            html: String::new(),
        }
    }

    /// A client with this tab's cookie, which follows nothing.
    pub(crate) fn http(&self) -> Http {
        let pair = self.cookie.split(';').next().unwrap_or_default();
        self.http.header("Cookie", pair)
    }

    #[track_caller]
    pub(crate) fn open(&mut self, path: &str) -> &mut Self {
        path.clone_into(&mut self.path);
        let response = self.http().get(path.split('#').next().unwrap_or(path));
        self.show(response)
    }

    /// Fills in the first form that has this button, and presses it.
    #[track_caller]
    pub(crate) fn press(&mut self, button: &str, fields: &[(&str, &str)]) -> &mut Self {
        self.send(&self.fill(button, fields))
    }

    #[track_caller]
    pub(crate) fn send(&mut self, form: &Filled) -> &mut Self {
        self.path.clone_from(&form.path);
        self.show(self.http().post(&form.path, &form.body))
    }

    #[track_caller]
    pub(crate) fn fill(&self, button: &str, typed: &[(&str, &str)]) -> Filled {
        let end = format!(">{button}</button>");
        let mut forms = self
            .html
            .split("<form")
            .filter_map(|it| it.split_once("</form>"));
        let form = forms.find(|(form, _)| form.contains(&end));
        let (form, _) = form.unwrap_or_else(|| panic!("no button `{button}` in {}", self.html));
        let is_sent = |tag: &&str| match tag.split([' ', '>']).next() {
            Some("input") => !tag.contains("\"checkbox\"") || tag.contains(" checked"),
            Some("button") => tag.ends_with(&format!(">{button}")),
            _ => false,
        };
        let pair = |tag| {
            let value = attribute(tag, "value").or(tag.contains(" checked").then(|| "on".into()));
            Some((attribute(tag, "name")?, value.unwrap_or_default()))
        };
        let mut fields: Vec<_> = form.split('<').filter(is_sent).filter_map(pair).collect();
        for (name, value) in typed {
            assert!(
                form.contains(&format!("name=\"{name}\"")),
                "no field {name}"
            );
            fields.retain(|(other, _)| other != name);
            fields.push((name.to_string(), value.to_string()));
        }
        let encode = |text: &str| String::from_iter(text.bytes().map(|it| format!("%{it:02X}")));
        let pairs = fields
            .iter()
            .map(|(name, it)| format!("{name}={}", encode(it)));
        let head = form.split('>').next().unwrap_or_default();
        Filled {
            path: attribute(head, "action").unwrap_or(self.path.clone()),
            body: pairs.collect::<Vec<_>>().join("&"),
        }
    }

    /// Checks the status, and that the page's text has a match.
    #[track_caller]
    pub(crate) fn shows(&mut self, status: u16, pattern: &str) -> &mut Self {
        let text = self.text();
        assert!(
            self.status == status && glob(&format!("*{pattern}*"), &text),
            "expected {status} and `{pattern}`, got {} at {}: {text}",
            self.status,
            self.path
        );
        self
    }

    /// Loads a page until its text has a match.
    #[track_caller]
    pub(crate) fn expect(&mut self, path: &str, pattern: &str) -> &mut Self {
        let whole = format!("*{pattern}*");
        wait_for(&format!("`{pattern}` at {path}"), || {
            glob(&whole, &self.open(path).text()).then_some(())
        });
        self
    }

    /// The text that follows `start` in the HTML, up to the next tag.
    #[track_caller]
    pub(crate) fn after(&self, start: &str) -> String {
        let found = self.html.split_once(start);
        let (_, rest) = found.unwrap_or_else(|| panic!("no `{start}` in {}", self.html));
        unescape(rest.split('<').next().unwrap_or_default())
    }

    /// Without tags, and with single spaces.
    pub(crate) fn text(&self) -> String {
        let pieces = self
            .html
            .split('<')
            .filter_map(|it| Some(it.split_once('>')?.1));
        let text = unescape(&pieces.collect::<String>());
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn show(&mut self, response: Response) -> &mut Self {
        if let Some(cookie) = response.header("set-cookie") {
            cookie.clone_into(&mut self.cookie);
        }
        if let Some(path) = response.header("location") {
            return self.open(path);
        }
        (self.status, self.html) = (response.status, response.body);
        self
    }
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    let (_, rest) = tag.split_once(&format!(" {name}=\""))?;
    rest.split('"').next().map(unescape)
}

fn unescape(text: &str) -> String {
    let marks = [
        ("&#34;", "\""),
        ("&#39;", "'"),
        ("&#60;", "<"),
        ("&#62;", ">"),
        ("&#38;", "&"),
    ];
    let undo = |text: String, (code, mark)| text.replace(code, mark);
    marks.into_iter().fold(text.to_owned(), undo)
}
