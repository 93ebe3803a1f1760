#![no_main]

mindrecord_fuzz::target!(sets::SET);
