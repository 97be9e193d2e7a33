# Installs Telltale with its settings and rules on Linux laptops. docs/rollout.md describes the variables.
- name: Roll out Telltale
  hosts: laptops
  become: true
  vars:
    package_copy: "/var/cache/{{ telltale_package | basename }}"
  tasks:
    - name: Copy the package
      ansible.builtin.copy:
        src: "{{ telltale_package }}"
        dest: "{{ package_copy }}"
        mode: "0644"

    - name: Install the .deb
      ansible.builtin.apt:
        deb: "{{ package_copy }}"
      when: telltale_package.endswith(".deb")

    - name: Install the .rpm
      ansible.builtin.dnf:
        name: "{{ package_copy }}"
        disable_gpg_check: true # The released packages are not signed.
      when: telltale_package.endswith(".rpm")

    # Watchers run as their users, so everybody must be able to read these files.
    - name: Copy the rules, tokens and keys
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: /etc/telltale/
        mode: "0644"
        directory_mode: "0755"
      loop: "{{ telltale_files | default([]) }}"
      diff: false

    # The settings go last, because they name the other files.
    - name: Copy the settings
      ansible.builtin.copy:
        src: "{{ telltale_settings }}"
        dest: /etc/telltale/config.toml
        mode: "0644"

    - name: Check the settings and the rules
      ansible.builtin.command: telltale rules check
      changed_when: false
