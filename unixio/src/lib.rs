//! Safe wrappers for the system calls that reus and vxwserv make.
