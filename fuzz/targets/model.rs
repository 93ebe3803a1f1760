#![no_main]

mindrecord_fuzz::target!(model::MODEL);
