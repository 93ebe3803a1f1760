#![no_main]

mindrecord_fuzz::target!(packed::PACKED);
