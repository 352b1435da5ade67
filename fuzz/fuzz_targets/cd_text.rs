//! CD-TEXT packs, from a drive or an image.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache::medium::cd_text::CdText;

fuzz_target!(|packs: &[u8]| {
    let text = CdText::parse(packs);
    for text in (0..=u8::MAX).map(|track| text.of_track(track)) {
        let characters = text.title.chars().count() + text.performer.chars().count();
        assert!(characters <= packs.len(), "more text than the packs hold");
    }
});
