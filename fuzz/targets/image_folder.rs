#![no_main]

mindrecord_fuzz::target!(sources::IMAGE_FOLDER);
