//! One `--limit`, as it is written.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    /// What is bounded, such as `set_torque.torque`.
    pub subject: String,
    low: f64,
    high: f64,
}

impl Limit {
    /// No limit admits a NaN.
    pub fn admits(&self, number: f64) -> bool {
        (self.low..=self.high).contains(&number)
    }

    /// For a number that has been stored. In a `float`, an end such as 0.1 has become a little more.
    pub fn admits_stored(&self, number: f64) -> bool {
        self.admits(number)
            || number.is_finite() && [self.low, self.high].iter().any(|end| f64::from(*end as f32) == number)
    }

    /// Exact also where a `double` cannot hold the number.
    pub fn admits_integer(&self, number: i128) -> bool {
        (self.low.ceil() as i128..=self.high.floor() as i128).contains(&number)
    }
}

impl FromStr for Limit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str =
            "give an argument, a variable or a member, and a range, such as set_torque.torque=-5:5";
        let (subject, range) = text.split_once('=').ok_or(FORM)?;
        let (low, high) = range.split_once(':').ok_or(FORM)?;
        // An end that is left out still keeps infinities away from the driver.
        let end = |text: &str, open: f64| match text.trim() {
            "" => Ok(open),
            text => text.parse().ok().filter(|number: &f64| !number.is_nan()).ok_or(FORM),
        };
        let limit =
            Self { subject: subject.trim().into(), low: end(low, f64::MIN)?, high: end(high, f64::MAX)? };
        match limit {
            _ if limit.subject.is_empty() => Err(FORM),
            _ if limit.low > limit.high => Err("the range is empty; give its lower end first"),
            _ => Ok(limit),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let end = |number: f64| match number.abs() {
            f64::MAX => String::new(),
            1e16.. => format!("{number:e}"),
            _ => number.to_string(),
        };
        write!(formatter, "--limit {}={}:{}", self.subject, end(self.low), end(self.high))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ends_are_included_and_may_be_left_out() {
        let limit: Limit = "f.x = -0.5 : 2".parse().unwrap();
        assert_eq!(
            [-0.6, -0.5, 2.0, 2.1, f64::NAN].map(|x| limit.admits(x)),
            [false, true, true, false, false]
        );
        assert_eq!([-1, 0, 2, 3].map(|n| limit.admits_integer(n)), [false, true, true, false]);
        let open: Limit = "f.1=0:".parse().unwrap();
        assert!(open.admits(1e300) && !open.admits(f64::INFINITY) && open.admits_integer(u64::MAX.into()));
        assert_eq!(open.to_string(), "--limit f.1=0:");
    }

    #[test]
    fn a_range_that_makes_no_sense_is_refused() {
        for text in ["f.x", "f.x=5", "=0:1", "f.x=2:1", "f.x=nan:1", "f.x=0,5:1", "f.x=0:1:2"] {
            assert!(text.parse::<Limit>().is_err(), "{text}");
        }
    }
}
