//! Parses rows of numbers from text quickly, for the file readers in Python.
//!
//! It accepts only rows that have exactly the expected layout. Python applies its own, slower rules
//! to any row that is refused here.

/// The content that a cell of a row must have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell {
    Number,
    Text,
    Empty,
}

/// The punctuation of a row.
#[derive(Clone, Copy, Debug)]
pub struct Style {
    /// The byte between cells. `None` means any run of white space.
    pub delimiter: Option<u8>,
    pub decimal_comma: bool,
}

impl Style {
    /// Parses the numbers of `line` into `out`, and returns whether the line has the expected
    /// `cells`. Extra cells at its end must be empty.
    pub fn read(self, line: &str, cells: impl Iterator<Item = Cell>, out: &mut [f64]) -> bool {
        match self.delimiter {
            Some(mark) => self.fill(line.as_bytes().split(|&byte| byte == mark), cells, out),
            None => self.fill(line.split_ascii_whitespace().map(str::as_bytes), cells, out),
        }
    }

    /// Does the work of [`read`](Self::read) on a line that is already split into cells.
    fn fill<'a>(
        self,
        found: impl Iterator<Item = &'a [u8]>,
        mut cells: impl Iterator<Item = Cell>,
        out: &mut [f64],
    ) -> bool {
        let mut out = out.iter_mut();
        for text in found {
            let text = match text.trim_ascii() {
                [b'"', inside @ .., b'"'] => inside,
                bare => bare,
            };
            let fits = match cells.next().unwrap_or(Cell::Empty) {
                Cell::Number => (self.number(text).zip(out.next()))
                    .map(|(number, place)| *place = number)
                    .is_some(),
                Cell::Text => !text.contains(&b'"'),
                Cell::Empty => text.is_empty(),
            };
            if !fits {
                return false;
            }
        }
        out.next().is_none()
    }

    /// Parses one number. With a decimal comma, a point is refused, because it may separate
    /// thousands.
    fn number(self, text: &[u8]) -> Option<f64> {
        if !self.decimal_comma {
            return fast_float2::parse(text).ok();
        }
        let mut buffer = [0; 40];
        let copy = buffer.get_mut(..text.len())?;
        for (to, &from) in copy.iter_mut().zip(text) {
            *to = match from {
                b',' => b'.',
                b'.' => return None,
                other => other,
            };
        }
        fast_float2::parse(copy).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::Cell::*;
    use super::*;

    #[test]
    fn only_a_plain_row_is_read() {
        let style = Style {
            delimiter: Some(b';'),
            decimal_comma: true,
        };
        let read = |line| {
            let mut out = [0.0; 2];
            let cells = [Number, Text, Number].into_iter();
            style.read(line, cells, &mut out).then_some(out)
        };
        assert_eq!(read(" 1550,5;ok;\"-4e1\";"), Some([1550.5, -40.0]));
        for line in [
            "1.550;ok;1",
            "1;ok",
            "1;ok;",
            "1;ok;2;3",
            "1;ok;2x",
            "1;\"a;2",
        ] {
            assert_eq!(read(line), None, "{line}");
        }
    }
}
