//! Sigma's encoding modifiers: `base64`, `base64offset`, `wide`, `utf16` and `utf16be`.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use rsigma_parser::{FieldSpec, Modifier, SigmaString};

/// The texts that stand for `value` under the encodings of `key`, or `None` if the key names no encoding.
pub fn encode(value: &SigmaString, key: &FieldSpec) -> Result<Option<Vec<String>>, String> {
    use Modifier::{Base64, Base64Offset, Utf16, Utf16be, Wide};
    let has = |modifier| key.has_modifier(modifier);
    if ![Base64, Base64Offset, Utf16, Utf16be, Wide].into_iter().any(has) {
        return Ok(None);
    }
    // A wildcard has no encoded form, so it stands for itself.
    let text = value.as_plain().unwrap_or_else(|| value.original.clone());
    let bytes: Vec<u8> = if has(Wide) || has(Utf16) {
        let byte_order_mark = has(Utf16).then_some(0xfeff);
        byte_order_mark.into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
    } else if has(Utf16be) {
        text.encode_utf16().flat_map(u16::to_be_bytes).collect()
    } else {
        text.into_bytes()
    };
    if has(Base64Offset) {
        let forms: Vec<String> = (0..3).map(|shift| at_offset(&bytes, shift)).filter(|form| !form.is_empty()).collect();
        return if forms.is_empty() { Err("the value is empty".into()) } else { Ok(Some(forms)) };
    }
    Ok(Some(vec![if has(Base64) { STANDARD.encode(bytes) } else { String::from_utf8_lossy(&bytes).into_owned() }]))
}

/// The Base64 characters that `bytes` alone decide, when they start `shift` bytes into a group of three.
///
/// A character holds six bits. One that shares its bits with a neighbouring byte is left out, at either end.
fn at_offset(bytes: &[u8], shift: usize) -> String {
    let encoded = STANDARD.encode([&[0, 0][..shift], bytes].concat());
    let (start, end) = ((shift * 8).div_ceil(6), (shift + bytes.len()) * 8 / 6);
    encoded.get(start..end).unwrap_or_default().to_owned()
}
