//! Integers of any size, and any real number as a double.
//!
//! A bignum's `bv` slot is a string of two's-complement bytes, least significant first, and its `size`
//! slot counts them. An integer that fits a fixnum is never a bignum.

use num_bigint::BigInt;
use num_traits::ToPrimitive;

use crate::{Class, Kind, Value, Vm};

impl Value {
    pub fn is_bignum(self) -> bool {
        self.class() == Some(Class::BIGNUM)
    }

    /// A fixnum or a bignum.
    pub(crate) fn to_bigint(self) -> Option<BigInt> {
        match self.as_fixnum() {
            Some(number) => Some(number.into()),
            None if self.is_bignum() => Some(BigInt::from_signed_bytes_le(self.slot(1).as_string()?.bytes())),
            None => None,
        }
    }

    /// A fixnum, or a bignum that fits.
    #[inline]
    pub fn to_i128(self) -> Option<i128> {
        self.as_fixnum().map(i128::from).or_else(|| self.to_bigint()?.to_i128())
    }

    /// Any integer, ratio or float.
    #[inline]
    pub fn to_f64(self) -> Option<f64> {
        self.as_float()
            .or_else(|| self.as_fixnum().map(|number| number as f64))
            .or_else(|| self.extended_to_f64())
    }

    fn extended_to_f64(self) -> Option<f64> {
        if self.class() != Some(Class::RATIO) {
            return self.to_bigint()?.to_f64();
        }
        let (numerator, denominator) = (self.slot(0).to_bigint()?, self.slot(1).to_bigint()?);
        // Both parts may be beyond a double's range while their quotient is not.
        let [above, below] = [&numerator, &denominator].map(|part| part.bits().saturating_sub(1000));
        let scale = (above as f64 - below as f64).exp2();
        Some((numerator >> above).to_f64()? / (denominator >> below).to_f64()? * scale)
    }
}

impl Vm {
    /// A fixnum, or a bignum if it takes one.
    #[inline]
    pub fn integer(&self, number: impl Into<i128>) -> Value {
        let number = number.into();
        let small = i64::try_from(number).ok().and_then(Value::checked_fixnum);
        small.unwrap_or_else(|| self.big_integer(&number.into()))
    }

    pub(crate) fn big_integer(&self, number: &BigInt) -> Value {
        if let Some(small) = number.to_i64().and_then(Value::checked_fixnum) {
            return small;
        }
        let bytes = number.to_signed_bytes_le();
        let bignum = self.object_with_slots(Kind::Record, Class::BIGNUM, 2);
        bignum.set_slot(0, Value::fixnum(bytes.len() as i64));
        bignum.set_slot(1, self.string(bytes));
        bignum
    }
}
