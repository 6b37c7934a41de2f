import os
from multiprocessing import Pipe

import numpy as np

from monophysics_ros.transfer import receive, send


def test_arrays_far_larger_than_the_socket_arrive_whole_and_leave_no_file_open():
    random = np.random.default_rng(0)
    arrays = [random.integers(255, size=3_000_001, dtype=np.uint8), random.random((3, 50_000)).T]
    arrays += [np.arange(3.0), random.random((40, 40))[::2]]
    ours, theirs = Pipe()
    files = len(os.listdir("/proc/self/fd"))
    send(ours, ("clip", arrays))  # nobody reads yet, so through the socket this would never end
    send(ours, "cancel")
    name, found = receive(theirs)
    assert (name, receive(theirs)) == ("clip", "cancel")
    assert all(map(np.array_equal, found, arrays))
    assert all(array.flags.aligned and array.flags.writeable for array in found)
    del found
    assert len(os.listdir("/proc/self/fd")) == files
