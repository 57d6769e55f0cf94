//! Signatures from header text.

use foreign::{Declarations, Library};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::driver;
use crate::support::{Workshop, call, fixture};

fn prototype_of_f(text: &str) -> Result<String, String> {
    let mut declarations = Declarations::new();
    declarations.add_text("a.h", text).map_err(|error| error.to_string())?;
    Ok(declarations.signature("f").ok_or("no f")?.declaration("f"))
}

#[test]
fn a_header_does_for_a_stripped_library_however_it_was_saved() {
    let shop = Workshop::new();
    let library = std::fs::read(shop.build("cc -s -O2", &fixture("driver.c"))).unwrap();
    let text = format!("// Größe 関節\n{}", std::fs::read_to_string(fixture("driver.h")).unwrap());
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let encodings = [
        text.replace('\n', "\r").into_bytes(),
        [b"/* \xb4\xd8\xc0\xe1 */", text.trim_end().as_bytes()].concat(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
    ];
    for bytes in encodings {
        shop.write("driver.h", bytes);
        let mut declarations = Declarations::new();
        declarations
            .add_file(shop.write("all.h", "#include \"all.h\"\n#include \"absent.h\"\n#include \"driver.h\""))
            .unwrap();
        driver::check(&Library::from_bytes("driver.so", &library, &declarations).unwrap());
    }
}

#[test]
fn prototypes_are_read_as_people_write_them() {
    let cases = [
        ("long unsigned int f(char const *const, short int);", "unsigned long f(const char *const, short)"),
        ("extern \"C\" int f();", "int f(void)"),
        ("void (*f(int n, void (*h)(int)))(int);", "void (*f(int n, void (*h)(int)))(int)"),
        (
            "int g(void), *f(float m[][4], int n, float v[n], int w[static 2]);",
            "int *f(float (*m)[4], int n, float *v, int w[2])",
        ),
        ("API vendor_t *f(VENDOR_T const *a, IN OUT BUF_T *b);", "vendor_t *f(const VENDOR_T *a, BUF_T *b)"),
        ("typedef float _Float32; int f(_Float32 v[__alignof__(long double)]);", "int f(float v[16])"),
        ("typedef int fn(float); fn f;", "int f(float)"),
        ("DRIVER_API int WINAPI f(IN const char *s) NOTHROW __nonnull((1));", "int f(const char *s)"),
        ("EXPORT DEPRECATED(\"old\") const char *CALL f(void);", "const char *f(void)"),
        (
            "[[nodiscard]] int f(vendor_t *restrict v, FILE *out) __attribute__((nonnull));",
            "int f(vendor_t *v, FILE *out)",
        ),
        ("int PID_RESET(int X); int f(int KP, float *OUT);", "int f(int KP, float *OUT)"),
        ("#define D(t, n) t n##f \\\n  (t)\nD(double,\n);", "double f(double)"),
        ("#define R(x) x\n#define S R\nS(int) f __P((long));", "int f(long)"),
        ("#if 0\nit's prose\n#elif !defined X && V(2) < 3\nint f(int);\n#else\n?\n#endif", "int f(int)"),
        ("enum { A = 'a' - 95, B }; void f(int v[B * sizeof(short)]);", "void f(int v[6])"),
        ("static const int n = 3; int t[] = {1, 2}; int f(int x) { return x; }", "int f(int x)"),
        (
            "struct p { int x; }; std::size_t f(const p &a, int b = 1) noexcept;",
            "size_t f(const struct p *a, int b)",
        ),
        ("typedef int bool; typedef unsigned char uint8_t; bool f(uint8_t);", "bool f(uint8_t)"),
        ("typedef pthread_mutex_t lock; struct s { lock l; }; int f(struct s *);", "int f(struct s *)"),
    ];
    for (text, expected) in cases {
        assert_eq!(prototype_of_f(text).as_deref(), Ok(expected), "{text}");
    }
}

#[test]
fn mistakes_are_reported_with_their_line() {
    let doubling: String = (0..40).map(|n| format!("#define M{n} M{0} M{0}\n", n + 1)).collect();
    let cases = [
        ("\nint f(int)\n\nint g(int);", "a.h:2: expected `;` after `)`, found `int`"),
        ("/* a\nb */ int f(flaot x);", "a.h:2: unknown type `flaot`. Add its typedef"),
        ("STATUS f(void);", "a.h:1: unknown type `STATUS`"),
        ("f(int);", "a.h:1: unknown type `f`"),
        ("int f(int,);", "a.h:1: expected a parameter, found `)`"),
        ("int f(int", "a.h:1: expected `)` after `int`, found the end"),
        ("struct s { int x; }\nint f(void);", "a.h:1: expected `;` after `}`"),
        ("unsigned float f(void);", "a.h:1: `unsigned float` is not a type"),
        ("\n\nextern int v[N];", "a.h:3: `N` is not a known constant"),
        ("int a;\n/* open", "a.h:2: this comment is never closed"),
        ("#ifdef X\n", "a.h:1: this #if is never closed"),
        ("#endif", "a.h:1: #endif has no #if"),
        ("#error wrong board", "a.h:1: #error wrong board"),
        ("extern \"C\" {\nint f(void);", "a.h:1: this `{` is never closed"),
        ("namespace arm { }", "a.h:1: `namespace` is C++"),
        ("int \x1b;", "found `\\u{1b}`"),
        (&format!("int {}", "(".repeat(10_000)), "nested more than"),
        (&format!("int {}f;", "*".repeat(10_000)), "nested more than"),
        (&format!("int v[{}1];", "-".repeat(10_000)), "nested more than"),
        (&"struct {".repeat(10_000), "nested more than"),
        (&format!("{doubling}M0"), "a.h:41: macros expand to more than"),
    ];
    for (text, expected) in cases {
        let error = prototype_of_f(text).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_vendors_headers_find_each_other() {
    let shop = Workshop::new();
    std::fs::create_dir(shop.path("vendor")).unwrap();
    shop.write("vendor/types.h", "typedef short count;");
    shop.write("vendor/broken.h", "\nint ?;");
    let mut declarations = Declarations::new();
    declarations.add_file(shop.write("vendor/arm.h", "#include <vendor/types.h>\ncount f(void);")).unwrap();
    assert_eq!(declarations.signature("f").unwrap().result.size(), Some(2));
    let error = declarations.add_file(shop.write("vendor/leg.h", "#include \"broken.h\"")).unwrap_err();
    assert!(error.to_string().contains("vendor/broken.h:2: expected a name"), "{error}");
}

#[test]
fn a_failed_header_adds_nothing() {
    let mut declarations = Declarations::new();
    declarations.add_text("a.h", "typedef float real;").unwrap();
    assert!(declarations.add_text("b.h", "int g(void); ?").is_err());
    assert!(declarations.add_file("/dev/zero").unwrap_err().reason.contains("16 MiB"));
    declarations.add_text("c.h", "real f(void);").unwrap();
    assert!(declarations.signature("f").is_some() && declarations.signature("g").is_none());
}

#[test]
fn sizes_agree_with_the_compiler() {
    let types = [
        "struct { char a; double b; short c[3]; }",
        "struct { char a; struct { char b; int c; }; char d; }",
        "struct { char a; int b; } __attribute__((packed))",
        "struct { char a; struct __attribute__((packed)) { char b; int c; } d; short e; }",
        "struct { char a; int b __attribute__((aligned(16))); }",
        "struct { char a; _Alignas(8) char b; }",
        "struct { char a;\n#pragma pack(push, 2)\nstruct { char b; long c; } d;\n#pragma pack(pop)\nchar e; }",
        "enum __attribute__((packed)) { SMALL = 200 }",
        "enum __attribute__((packed)) { LOW = -1, HIGH = 200 }",
        "enum { ALL = ~0u }",
        "enum { HUGE = 1L << 40 }",
    ];
    let header: String =
        types.iter().enumerate().map(|(index, ty)| format!("typedef {ty} t{index};\n")).collect();
    let sizes: String = (0..types.len()).map(|index| format!("sizeof(t{index}),")).collect();
    let library = Workshop::new()
        .load("cc -g", &format!("{header} int size(int i) {{ return (int[]){{{sizes}}}[i]; }}"));
    let mut declarations = Declarations::new();
    declarations.add_text("types.h", &header).unwrap();
    for (index, text) in (0..).zip(types) {
        let size = declarations.parse_type(&format!("t{index}")).unwrap().size().unwrap();
        assert_eq!(
            foreign::Value::Int(size as i64),
            call(&library, "size", &[foreign::Value::Int(index)]),
            "{text}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_garbled_header_is_read_or_refused_at_one_of_its_lines(edits in prop::collection::vec(any::<(usize, usize, usize)>(), 1..4)) {
        let mut text = std::fs::read_to_string(fixture("driver.h")).unwrap();
        for (at, from, len) in edits {
            let (at, from) = (at % (text.len() - 20), from % (text.len() - 20));
            let piece = text[from..from + len % 20].to_owned();
            text.replace_range(at..at + len % 7, &piece);
        }
        if let Err(error) = Declarations::new().add_text("a.h", &text) {
            prop_assert!((1..=text.lines().count()).contains(&(error.line.unwrap() as usize)), "{error}");
        }
    }
}

#[test]
fn a_header_can_ask_what_gcc_has_and_use_flags() {
    let shop = Workshop::new();
    std::fs::create_dir(shop.path("sdk")).unwrap();
    shop.write("sdk/fields.h", "FIELD(a) FIELD(b)");
    let header = shop.write(
        "arm.h",
        "#if !defined(__has_attribute) || !__has_attribute(packed) || __has_attribute(nonesuch)
         #error unknown compiler
         #elif __has_include(<absent.h>) || !__has_include(<fields.h>) || !WIDE
         #error wrong folders
         #endif
         struct pair {
         #define FIELD(name) REAL name;
         #include <fields.h>
         #undef FIELD
         #define FIELD(name) REAL name##_rate;
         #include <fields.h>
         };
         struct pair f(void);",
    );
    let mut declarations = Declarations::new();
    assert!(declarations.add_file(&header).unwrap_err().reason.contains("wrong folders"));
    declarations.add_include_folder(shop.path("sdk")).unwrap();
    declarations.define("REAL=long").and_then(|()| declarations.define("WIDE")).unwrap();
    declarations.add_file(&header).unwrap();
    assert_eq!(declarations.signature("f").unwrap().result.size(), Some(32));
    assert!(declarations.add_include_folder(&header).is_err());
    assert!(
        ["", "=1", "A B", "A=1\n#error"].iter().all(|definition| declarations.define(definition).is_err())
    );
}

#[test]
fn the_systems_headers_give_types_and_constants_as_the_compiler_has_them() {
    let headers = "stdio stdlib signal pthread termios fcntl time math limits inttypes poll sys/stat sys/ioctl \
                   sys/socket netinet/in net/if linux/can linux/can/raw linux/input linux/spi/spidev";
    let expressions = "sizeof(struct stat), sizeof(struct termios), sizeof(pthread_cond_t), sizeof(siginfo_t), \
        sizeof(struct sockaddr_in6), sizeof(struct ifreq), sizeof(struct sockaddr_can), sizeof(struct input_event), \
        CAN_MTU, CAN_EFF_FLAG, O_DIRECTORY, B115200, SOCK_RAW, EVIOCGVERSION, SPI_IOC_MESSAGE(2), INT64_MIN, \
        LONG_MIN, (long)(M_PI * 1e6), CHAR_MAX";
    let header: String = headers.split_whitespace().map(|name| format!("#include <{name}.h>\n")).collect();
    let (shop, mut declarations) = (Workshop::new(), Declarations::new());
    declarations.add_file(shop.write("all.h", format!("{header} long value(int i);"))).unwrap();
    assert!(declarations.signature("bind").is_none(), "libc's functions keep the types that they had");
    let source =
        shop.write("a.c", format!("{header} long value(int i) {{ return (long[]){{{expressions}}}[i]; }}"));
    let library = [Library::open(shop.build("cc", &source), &declarations).unwrap()];
    for (index, text) in (0..).zip(expressions.split(", ")) {
        let expected = call(&library[0], "value", &[foreign::Value::Int(index)]);
        assert_eq!(foreign::find_constant(&library, text), Ok(expected), "{text}");
    }
}

#[test]
fn the_members_before_one_of_unknown_size_can_be_reached() {
    let mut declarations = Declarations::new();
    declarations.add_text("a.h", "struct arm { int id; vendor_lock lock; int mode; };").unwrap();
    let memory = [7i32; 4];
    let pointer = foreign::Pointer {
        address: memory.as_ptr().expose_provenance(),
        to: declarations.parse_type("struct arm").ok(),
    };
    let read = |path| foreign::Place::behind(&pointer, path, None)?.read();
    assert_eq!(read("id"), Ok(foreign::Value::Int(7)));
    assert!(["mode", "[1].id"].iter().all(|path| read(path).unwrap_err().reason().contains("vendor_lock")));
}
