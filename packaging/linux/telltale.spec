# The build script beside this file lays the files out, and passes `staged` and `telltale_version`.

# The program is packed as it was built.
%global debug_package %{nil}
%global __os_install_post %{nil}
%global _build_id_links none
%global _binary_payload w6.gzdio
%global _build_name_fmt %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm

Name:       telltale
Version:    %{telltale_version}
Release:    1
Summary:    Detection and response for coding agents
License:    Apache-2.0
Recommends: ca-certificates
Suggests:   libnotify

%description
Telltale reads the transcripts that coding agents already write, and reports
risky actions as redacted SIEM events. A watcher starts at each user's login.

%install
cp -a "%{staged}/." "%{buildroot}"

%post
/usr/lib/telltale/user-services restart

%preun
if [ "$1" -eq 0 ]; then /usr/lib/telltale/user-services stop; fi

%files
%defattr(-, root, root, -)
%dir /etc/telltale
%dir /etc/telltale/rules
%config /etc/telltale/config.example.toml
/usr/bin/telltale
/usr/lib/telltale
/usr/lib/systemd/user/telltale.service
/usr/lib/systemd/user/default.target.wants/telltale.service
/usr/share/bash-completion/completions/telltale
/usr/share/fish/vendor_completions.d/telltale.fish
/usr/share/zsh/site-functions/_telltale
%doc /usr/share/doc/telltale
/usr/share/man/man1/telltale*.1.gz
