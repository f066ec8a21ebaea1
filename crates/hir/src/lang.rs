//! Library items that the compiler knows, marked `#[lang = "name"]`.

use rustc_hash::FxHashMap;

use crate::ids::{Crate, Db, DefId};
use crate::items::written_items;

macro_rules! lang_items {
    ($($variant:ident = $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum LangItem { $($variant,)* }

        impl LangItem {
            pub const ALL: &[LangItem] = &[$(LangItem::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(LangItem::$variant => $name,)* }
            }
        }
    };
}

// Traits' methods and associated types, and enums' variants, are found by their Rust names.
lang_items! {
    // Traits.
    Sized = "sized", Copy = "copy", Clone = "clone", Drop = "drop", Send = "send", Sync = "sync",
    Deref = "deref", DerefMut = "deref_mut", Index = "index", IndexMut = "index_mut",
    Fn = "fn", FnMut = "fn_mut", FnOnce = "fn_once",
    Add = "add", Sub = "sub", Mul = "mul", Div = "div", Rem = "rem", Neg = "neg", Not = "not",
    BitAnd = "bit_and", BitOr = "bit_or", BitXor = "bit_xor", Shl = "shl", Shr = "shr",
    AddAssign = "add_assign", SubAssign = "sub_assign", MulAssign = "mul_assign",
    DivAssign = "div_assign", RemAssign = "rem_assign", BitAndAssign = "bit_and_assign",
    BitOrAssign = "bit_or_assign", BitXorAssign = "bit_xor_assign", ShlAssign = "shl_assign",
    ShrAssign = "shr_assign", PartialEq = "partial_eq", PartialOrd = "partial_ord",
    Iterator = "iterator", IntoIterator = "into_iterator", Try = "try",
    FromResidual = "from_residual", Display = "display", Debug = "debug",
    Termination = "termination", TaintSource = "taint_source", Sanitizer = "sanitizer",
    Protocol = "protocol", MemoryOrdering = "memory_ordering", ProductMarker = "product_marker",
    NetworkScope = "network_scope", Capability = "capability", Permission = "permission",
    Principal = "principal",
    Attenuates = "attenuates",
    Zeroize = "zeroize", ConstantTimeOps = "constant_time_ops",
    // Types.
    ConstantTime = "constant_time", CtBool = "ct_bool",
    Box = "box", String = "string", Option = "option", Result = "result",
    ControlFlow = "control_flow", PhantomData = "phantom_data", UnsafeCell = "unsafe_cell",
    ManuallyDrop = "manually_drop", NonNull = "non_null", Sanitized = "sanitized",
    Pin = "pin",
    // Roles.
    Role = "role", Guarded = "guarded", RoleZero = "role_zero", RoleOne = "role_one",
    RoleNot = "role_not", RoleJoin = "role_join", RoleMeet = "role_meet",
    RoleAmplify = "role_amplify", RoleScope = "role_scope", RoleForms = "role_forms",
    RoleCheck = "role_check", RoleOpen = "role_open", RoleEnter = "role_enter",
    // Resources.
    AnyResource = "any_resource", Restricted = "restricted", Auth = "auth", InPlace = "in_place",
    Resource = "resource", EraseResource = "erase_resource", EraseResourceRef = "erase_resource_ref",
    EraseResourceMut = "erase_resource_mut", CastResource = "cast_resource",
    CastResourceRef = "cast_resource_ref", CastResourceMut = "cast_resource_mut",
    CertainCast = "certain_cast", CertainCastRef = "certain_cast_ref",
    FollowResource = "follow_resource", FreeResource = "free_resource",
    // Handlers and futures.
    Handler = "handler", Turn = "turn", Handle = "handle", HandleWith = "handle_with",
    NewHandler = "new_handler", ArmIndex = "arm_index", IsUnwinding = "is_unwinding",
    Leave = "leave", Future = "future", IntoFuture = "into_future", AsyncBlock = "async_block",
    NewAsyncBlock = "new_async_block", Await = "await", PollInto = "poll_into",
    StartTask = "start_task", CancelTask = "cancel_task", HandleTask = "handle_task",
    Atomic = "atomic", AtomicCompatible = "atomic_compatible", Ordering = "ordering",
    Range = "range", RangeFrom = "range_from", RangeTo = "range_to", RangeFull = "range_full",
    RangeToInclusive = "range_to_inclusive",
    // Channels and their protocols.
    Chan = "chan", SecureSession = "secure_session", Traffic = "traffic",
    ProtocolSend = "protocol_send", ProtocolRecv = "protocol_recv", ProtocolEnd = "protocol_end",
    ProtocolSelect = "protocol_select", ProtocolBranch = "protocol_branch",
    ProtocolChoose = "protocol_choose", ProtocolOffer = "protocol_offer",
    ProtocolRec = "protocol_rec", ProtocolVar = "protocol_var", ProtocolDual = "protocol_dual",
    Connect = "connect", ConnectSecure = "connect_secure", Accept = "accept",
    AcceptSecure = "accept_secure", Wire = "wire", WirePut = "wire_put", WireTake = "wire_take",
    WirePutVariant = "wire_put_variant", WireTakeVariant = "wire_take_variant",
    // Functions.
    SpeculationBarrier = "speculation_barrier", SpeculationSafeNew = "speculation_safe_new",
    AfterBarrier = "after_barrier",
    RangeInclusiveNew = "range_inclusive_new", PinLocal = "pin_local",
    LocalKeyNew = "local_key_new",
    // `fn<T: ?Sized>(*mut T)`: frees a box's memory once its content is dropped or moved out.
    BoxFree = "box_free",
    // `fn(&str, &str) -> bool`, for string patterns.
    StrEq = "str_eq",
    WithCap = "with_cap", ShareCapability = "share_capability",
    DemandCapability = "demand_capability", DropPermitsOf = "drop_permits_of",
    Start = "start", TryBranch = "try_branch", TryFromResidual = "try_from_residual",
    FmtNew = "fmt_new", FmtLiteral = "fmt_literal", FmtOptions = "fmt_options",
    FmtFinish = "fmt_finish", FmtDisplay = "fmt_display", FmtDebug = "fmt_debug",
    FmtLowerHex = "fmt_lower_hex", FmtUpperHex = "fmt_upper_hex", FmtOctal = "fmt_octal",
    FmtBinary = "fmt_binary", FmtLowerExp = "fmt_lower_exp", FmtUpperExp = "fmt_upper_exp",
    FmtPointer = "fmt_pointer", Format = "format", Print = "print", Eprint = "eprint",
    PanicFmt = "panic_fmt", AssertFailed = "assert_failed",
    AssertCompareFailed = "assert_compare_failed",
    VecFromArray = "vec_from_array", VecFromElem = "vec_from_elem",
    SanitizerAnd = "sanitizer_and", SanitizerSeq = "sanitizer_seq", WithProof = "with_proof",
    RewritersAgree = "rewriters_agree", RequireSanitized = "require_sanitized",
    Sanitize = "sanitize", SanitizeText = "sanitize_text", TrySanitize = "try_sanitize",
    TrySanitizeText = "try_sanitize_text", MapLabeled = "map_labeled",
}

pub fn lang_item(db: &dyn Db, item: LangItem) -> Option<DefId> {
    lang_items(db, db.library()).defs[item as usize]
}

impl DefId {
    pub fn as_lang_item(self, db: &dyn Db) -> Option<LangItem> {
        lang_items(db, db.library()).items.get(&self).copied()
    }
}

impl LangItem {
    pub fn from_name(name: &str) -> Option<LangItem> {
        LangItem::ALL.iter().copied().find(|item| item.name() == name)
    }
}

#[derive(PartialEq, Eq)]
struct LangItems {
    defs: Vec<Option<DefId>>,
    items: FxHashMap<DefId, LangItem>,
}

#[salsa::tracked]
fn lang_items(db: &dyn Db, library: Crate) -> LangItems {
    let mut found =
        LangItems { defs: vec![None; LangItem::ALL.len()], items: FxHashMap::default() };
    for item in written_items(db, library) {
        let marks = item.attrs.iter().filter(|attr| attr.name == "lang");
        for lang in marks.filter_map(|attr| LangItem::from_name(attr.arguments.first()?)) {
            found.defs[lang as usize] = Some(item.def);
            found.items.insert(item.def, lang);
        }
    }
    found
}
