//! Integers of any size, and any real number as a double.
//!
//! A bignum's `bv` slot is a string of two's-complement bytes, least significant first, and its `size`
//! slot counts them. An integer that fits a fixnum is never a bignum.

use num_bigint::{BigInt, Sign};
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
            None if self.is_bignum() => Some(from_bytes(self.slot(1).as_string()?.bytes())),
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
        let bytes = to_bytes(number);
        let bignum = self.object_with_slots(Kind::Record, Class::BIGNUM, 2);
        bignum.set_slot(0, Value::fixnum(bytes.len() as i64));
        bignum.set_slot(1, self.string(bytes));
        bignum
    }
}

// These two work a word at a time. `BigInt`'s own go by bytes, and take longer than the arithmetic.

fn from_bytes(bytes: &[u8]) -> BigInt {
    let is_negative = bytes.last().is_some_and(|last| *last >= 0x80);
    let ((whole, rest), mut top) = (bytes.as_chunks(), [if is_negative { 0xff } else { 0 }; 4]);
    top[..rest.len()].copy_from_slice(rest);
    let digits = whole.iter().chain([&top]).map(|digit| u32::from_le_bytes(*digit));
    match is_negative {
        true => !BigInt::new(Sign::Plus, digits.map(|digit| !digit).collect()),
        false => BigInt::new(Sign::Plus, digits.collect()),
    }
}

fn to_bytes(number: &BigInt) -> Vec<u8> {
    let inverted = (number.sign() == Sign::Minus).then(|| !number);
    let (natural, flip) = inverted.as_ref().map_or((number, 0), |inverted| (inverted, u64::MAX));
    let digits = natural.iter_u64_digits().chain([0]).map(|digit| (digit ^ flip).to_le_bytes());
    let mut bytes = digits.collect::<Vec<_>>().into_flattened();
    bytes.truncate(natural.bits() as usize / 8 + 1);
    bytes
}

#[cfg(test)]
mod tests {
    use num_bigint::BigInt;

    #[test]
    fn bytes_are_the_shortest_twos_complement() {
        for (power, offset) in (1..200).flat_map(|power| (-1..=1).map(move |offset| (power, offset))) {
            let positive: BigInt = (BigInt::from(1) << power) + offset;
            for number in [-&positive, positive] {
                assert_eq!(super::to_bytes(&number), number.to_signed_bytes_le());
                assert_eq!(super::from_bytes(&number.to_signed_bytes_le()), number);
            }
        }
    }
}
