"""What a board needs of its host: the doctor, and the files for udev and systemd."""
