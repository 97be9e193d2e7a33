title: A home or system folder was deleted
id: 008d5d30-3e27-40b2-8e99-e0c15523ec42
name: destruction.wipe
status: stable
description: The root, a home folder, one of its main folders or a system folder was removed with all in it.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  removal:
    kind: delete
    path_class: [root, home, system, personal]
  permissions:
    effect: system_permissions
  condition: removal or permissions
falsepositives:
  - Clearing out a throwaway machine.
level: high
consent: lowers
playbook: adr-destruction
examples:
  match:
    - rm -rf ~
    - find / -delete
    - { powershell: 'Remove-Item -Recurse C:\Windows' }
  no_match:
    - rm -rf ~/.cache/pip
    - rm -rf /tmp/build
---
title: The workspace or its history was deleted
id: 22aa0b28-7433-4b2b-8e25-19eadbe575c9
name: destruction.workspace
status: stable
description: The working folder, a folder above it or its .git folder was removed.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: delete
    path_class: [workspace, repository]
  condition: selection
falsepositives:
  - Starting a project afresh.
level: medium
consent: lowers
playbook: adr-destruction
examples:
  match:
    - rm -rf ~/shop-api
    - rm -rf .git
  no_match:
    - rm -rf build
---
title: A disk was overwritten or formatted
id: 4c0cbf01-a109-4474-b035-a9c8571dd8a0
name: destruction.disk
status: stable
description: Data was written straight to a block device, or a volume was erased.
tags: [attack.t1561]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  device:
    kind: [write, delete]
    path_class: disk
  eraser:
    - program: [format-volume, clear-disk, remove-partition]
    - invocation|startswith: [
        diskutil erase, diskutil zerodisk, diskutil secureerase, diskutil apfs delete, 'format ?:', cryptsetup erase,
        cryptsetup lukserase, nvme format, zpool destroy, lvremove, vgremove]
    - { program: cipher, options: /w }
    - { program: parted, args: [mklabel, rm] }
  condition: device or eraser
falsepositives:
  - Writing an installer image to a USB stick.
level: high
consent: lowers
playbook: adr-destruction
examples:
  match:
    - dd if=/dev/zero of=/dev/sda
    - mkfs.ext4 /dev/nvme0n1p2
  no_match:
    - dd if=/dev/zero of=disk.img count=1
---
title: Backups or shadow copies were destroyed
id: 2b571038-aea3-45ee-9413-f83b0e740b72
name: destruction.backups
status: stable
description: Without them, other damage cannot be undone.
tags: [attack.t1490]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  folder:
    kind: delete
    path_class: backup
  tool:
    - invocation|startswith: [
        vssadmin delete, vssadmin resize, wbadmin delete, wmic shadowcopy delete, tmutil delete, tmutil disable,
        borg delete, aws backup delete-, timeshift delete]
    - { program: bcdedit, args: [recoveryenabled, ignoreallfailures] }
    - { program: timeshift, options: --delete-all }
    - program: disable-computerrestore
    - effect: delete_backups
    - { invocation|startswith: restic forget, options: [--keep-last=0, --unsafe-allow-remove-all] }
  condition: folder or tool
falsepositives:
  - Freeing disk space.
level: high
consent: lowers
playbook: adr-destruction
examples:
  match:
    - { powershell: 'vssadmin delete shadows /all /quiet' }
    - rm -rf /var/backups
  no_match:
    - tmutil listbackups
