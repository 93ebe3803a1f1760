#![no_main]

mindrecord_fuzz::target!(engine::HEADER);
