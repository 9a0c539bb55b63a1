import errno
from contextlib import closing

import pytest

from bd_drivers import BusyError, HardwareError
from bd_drivers.transport import SpidevTransport, spidev
from tests.support.boards import hexes


def test_a_batch_is_split_only_where_the_kernel_needs_it(kernel):
    node = kernel.add()
    with closing(SpidevTransport(node.path)) as bus:
        bus.exchange([b"\x01\x00"] * 81)
    assert [len(batch) for batch in node.batches] == [32, 32, 17]


def test_a_large_bufsiz_does_not_overflow_the_ioctl(kernel, tmp_path, monkeypatch):
    (parameter := tmp_path / "bufsiz").write_text("131072\n")
    monkeypatch.setattr(spidev, "BUFSIZ_PARAMETER", parameter)
    with closing(SpidevTransport(kernel.add().path)) as bus:
        assert [len(message) for message in bus._messages([b"\x01\x00"] * 600)] == [511, 89]


def test_a_mode_that_another_program_left_is_put_right(kernel):
    node = kernel.add()
    node.mode = 0x03 | 0x08 | 0x10 | 0x20 | 0x40
    with closing(SpidevTransport(node.path)) as bus:
        bus.write(hexes("00 00"))
    assert node.mode == 0


def test_active_high_names_the_overlay_where_the_device_tree_decides(kernel, caplog):
    SpidevTransport(kernel.add().path, cs_high=True).close()
    assert "spi0-1cs-inverted" in caplog.text


def test_a_node_has_one_owner(kernel):
    node = kernel.add()
    with closing(SpidevTransport(node.path)), pytest.raises(BusyError, match="in use by process"):
        SpidevTransport(node.path)
    SpidevTransport(node.path).close()


def test_each_failure_says_what_to_do(kernel, tmp_path):
    with pytest.raises(HardwareError, match="dtparam=spi=on") as caught:
        SpidevTransport(str(tmp_path / "absent"))
    assert caught.value.errno == errno.ENOENT
    (tmp_path / "plain").touch()
    with pytest.raises(HardwareError, match="not an SPI device"):
        SpidevTransport(str(tmp_path / "plain"))
    assert 'group "spi"' in str(spidev.explain("/dev/spidev0.0", errno.EACCES))
    node = kernel.add()
    node.errno = errno.EIO
    with closing(SpidevTransport(node.path)) as bus, pytest.raises(OSError, match="dmesg") as caught:
        bus.write(hexes("00 00"))
    assert caught.value.errno == errno.EIO
