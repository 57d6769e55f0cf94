//! `format`.

use super::Stream;
use super::printer::number::{drop_final_zeros, needs_exponent, write_exponential, write_fixed};
use super::printer::{Printer, Style};
use crate::{Error, ErrorKind, NIL, Result, Str, Value, Vm, builtin};

const BAD_FORMAT: ErrorKind = ErrorKind { code: 52, summary: "invalid format string" };
/// No double has a digit that is not zero further after the point.
const MOST_DECIMALS: usize = 1100;

/// Writes CONTROL to DESTINATION, with each directive replaced, and returns `nil`. A DESTINATION of `t` is
/// `*standard-output*`; with `nil`, the text is returned as a string.
///
/// | Directive | Writes |
/// |---|---|
/// | `~Wa`, `~Ws` | The next of ARGUMENTS as `princ` or `prin1` does, padded on the right to width W |
/// | `~W,Dd`, `~W,Dx`, `~W,Do` | A number in base 10, 16 or 8, with zeros to make D characters, padded on the left |
/// | `~W,Df`, `~W,De` | A number with D decimals (1 by default), without or with an exponent |
/// | `~W,Dg` | A number with up to D decimals, and an exponent if it is large or small |
/// | `~c` | The byte with that code |
/// | `~N%`, `~N&` | A newline and N more, and then the stream's pending output |
/// | `~t`, `~~` | A tab, a tilde |
///
/// W, D and N may be left out, and `v` in their place takes the next argument.
///
///     (format nil "~a ~s ~6,2f ~x" "a" "b" 3.14159 255) => "a \"b\"   3.14 ff"
#[builtin("format")]
fn format(vm: &Vm, destination: Value, control: Str, arguments: &[Value]) -> Result<Value> {
    let sink = destination.is_true().then(|| Stream::output(vm, destination)).transpose()?;
    let mut formatter =
        Formatter { vm, printer: Printer::new(vm, sink), control: control.bytes(), arguments };
    formatter.run()?;
    formatter.printer.hand_over()?;
    Ok(if sink.is_some() { NIL } else { vm.string(&formatter.printer.out) })
}

struct Formatter<'a> {
    vm: &'a Vm,
    printer: Printer<'a>,
    /// What is left of the control string and the arguments.
    control: &'a [u8],
    arguments: &'a [Value],
}

impl Formatter<'_> {
    fn run(&mut self) -> Result<()> {
        while let Some(tilde) = self.control.iter().position(|&byte| byte == b'~') {
            self.printer.text(&self.control[..tilde]);
            self.control = &self.control[tilde + 1..];
            let width = self.parameter()?;
            let mut decimals = None;
            while let Some(rest) = self.control.strip_prefix(b",") {
                self.control = rest;
                decimals = decimals.or(self.parameter()?);
            }
            let (&directive, rest) = self.control.split_first().ok_or_else(|| {
                Error::new(BAD_FORMAT).because("it ends inside a directive; write ~~ for a tilde")
            })?;
            self.control = rest;
            self.directive(directive.to_ascii_lowercase(), width, decimals)?;
        }
        self.printer.text(self.control);
        Ok(())
    }

    fn parameter(&mut self) -> Result<Option<usize>> {
        if let [b'v' | b'V', rest @ ..] = self.control {
            self.control = rest;
            return Ok(Some(self.argument()?.to::<i64>()?.max(0) as usize));
        }
        let digits;
        (digits, self.control) =
            self.control.split_at(self.control.iter().take_while(|it| it.is_ascii_digit()).count());
        let add_digit =
            |sum: usize, digit: &u8| sum.saturating_mul(10).saturating_add(usize::from(digit - b'0'));
        Ok((!digits.is_empty()).then(|| digits.iter().fold(0, add_digit)))
    }

    fn argument(&mut self) -> Result<Value> {
        self.arguments.split_off_first().copied().ok_or_else(|| {
            Error::new(ErrorKind::ARGUMENT_COUNT)
                .because("the format string has more directives than arguments")
        })
    }

    fn directive(&mut self, directive: u8, width: Option<usize>, decimals: Option<usize>) -> Result<()> {
        let digits = decimals.unwrap_or(0);
        let (start, decimals) = (self.printer.out.len(), decimals.unwrap_or(1).min(MOST_DECIMALS));
        match directive {
            b'a' | b's' => {
                let argument = self.argument()?;
                self.object(argument, if directive == b'a' { Style::Plain } else { Style::Readable }, width)
            }
            b'd' => self.integer(10, width.unwrap_or(0), digits),
            b'x' => self.integer(16, width.unwrap_or(0), digits),
            b'o' => self.integer(8, width.unwrap_or(0), digits),
            b'f' | b'e' | b'g' => self.float(directive, width.unwrap_or(0), decimals),
            b'%' | b'&' => {
                self.insert(start, b'\n', width.unwrap_or(0).saturating_add(1))?;
                self.printer.urgent = self.printer.out.len();
                Ok(())
            }
            b'c' => {
                let code = self.argument()?.to::<i64>()?;
                self.insert(start, code as u8, 1)
            }
            b't' => self.insert(start, b'\t', 1),
            b'~' => self.insert(start, b'~', 1),
            // EusLisp passes over a directive that it does not know.
            _ => Ok(()),
        }
    }

    fn object(&mut self, object: Value, style: Style, width: Option<usize>) -> Result<()> {
        let Some(width) = width else { return self.printer.print(object, style) };
        // Text that is to be measured must stay in the buffer.
        let (start, sink) = (self.printer.out.len(), self.printer.sink.take());
        self.printer.print(object, style)?;
        self.printer.sink = sink;
        let end = self.printer.out.len();
        self.insert(end, b' ', width.saturating_sub(end - start))
    }

    fn float(&mut self, directive: u8, width: usize, decimals: usize) -> Result<()> {
        let (number, start) = (self.argument()?.to()?, self.printer.out.len());
        let has_exponent = directive == b'e' || directive == b'g' && needs_exponent(number);
        // EusLisp does not pad a zero here.
        let width = if directive == b'g' && number == 0.0 { 0 } else { width };
        let write = if has_exponent { write_exponential } else { write_fixed };
        write(&mut self.printer.out, number, decimals);
        self.insert(start, b' ', width.saturating_sub(self.printer.out.len() - start))?;
        // As in EusLisp, the zeros that are dropped still count towards the width.
        if directive == b'g' && !has_exponent && decimals > 0 {
            drop_final_zeros(&mut self.printer.out);
        }
        Ok(())
    }

    fn integer(&mut self, base: u32, width: usize, digits: usize) -> Result<()> {
        let (number, start) = (self.argument()?, self.printer.out.len());
        number.to::<f64>()?;
        let usual = std::mem::replace(&mut self.printer.base, base);
        // Text that is to be measured must stay in the buffer.
        let sink = self.printer.sink.take();
        self.printer.print(number, Style::Plain)?;
        (self.printer.base, self.printer.sink) = (usual, sink);
        // EusLisp does not pad a float or a ratio here.
        if !number.is_fixnum() && !number.is_bignum() {
            return Ok(());
        }
        // As in EusLisp, a sign counts as a digit.
        let text = &self.printer.out[start..];
        self.insert(start + usize::from(text.starts_with(b"-")), b'0', digits.saturating_sub(text.len()))?;
        self.insert(start, b' ', width.saturating_sub(self.printer.out.len().saturating_sub(start)))
    }

    fn insert(&mut self, index: usize, byte: u8, count: usize) -> Result<()> {
        if count > 4096 {
            self.vm.reserve(count.min(usize::MAX / 4))?;
        }
        if count > 0 {
            self.printer.out.splice(index..index, std::iter::repeat_n(byte, count));
        }
        Ok(())
    }
}
