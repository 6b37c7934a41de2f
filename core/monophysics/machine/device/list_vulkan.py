"""Print the kind of each Vulkan device, on one line. Taichi does not tell them apart.

This runs as a script, and imports nothing of the package, so that it starts at once.
"""

import ctypes

KINDS = ("other", "integrated", "discrete", "virtual", "software")  # VkPhysicalDeviceType
INSTANCE_CREATE_INFO = 1  # VkStructureType
DEVICE_TYPE = 4  # its place among the 32-bit words of VkPhysicalDeviceProperties


def device_kinds() -> list[str]:
    """The kinds, in the order in which `TI_VISIBLE_DEVICE` counts the devices."""
    vulkan = ctypes.CDLL("libvulkan.so.1")
    # All of VkInstanceCreateInfo but its first word may be zero.
    request, instance = (ctypes.c_uint32 * 16)(INSTANCE_CREATE_INFO), ctypes.c_void_p()
    if vulkan.vkCreateInstance(request, None, ctypes.byref(instance)) != 0:
        return []
    count = ctypes.c_uint32()
    vulkan.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), None)
    devices = (ctypes.c_void_p * count.value)()
    vulkan.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), devices)
    kinds = []
    for device in devices[: count.value]:
        properties = (ctypes.c_uint32 * 1024)()
        vulkan.vkGetPhysicalDeviceProperties(ctypes.c_void_p(device), properties)
        kinds.append(KINDS[properties[DEVICE_TYPE]])
    vulkan.vkDestroyInstance(instance, None)
    return kinds


if __name__ == "__main__":
    print(*device_kinds())
