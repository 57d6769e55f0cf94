//! An embeddable EusLisp.
