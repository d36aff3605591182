# A Mininet VM with pricepath in /home/vagrant/pricepath.
Vagrant.configure("2") do |config|
  # Any Debian or Ubuntu box will do. With a URL or a file, Vagrant's catalogue is not asked.
  config.vm.box = ENV.fetch("PRICEPATH_BOX", "debian/bookworm64")
  config.vm.box_url = ENV["PRICEPATH_BOX_URL"] if ENV.key?("PRICEPATH_BOX_URL")
  config.vm.hostname = "pricepath"
  config.vm.synced_folder ".", "/vagrant", disabled: true
  # Copied rather than shared, so that the VM's .venv and the host's stay apart.
  config.vm.synced_folder ".", "/home/vagrant/pricepath",
    type: "rsync", rsync__exclude: [".venv/", "pricepath.db*"]

  %w[virtualbox libvirt].each do |name|
    config.vm.provider name do |machine|
      machine.cpus = 2
      machine.memory = 4096
    end
  end

  config.vm.provision "shell", privileged: false, inline: "pricepath/scripts/setup"
end
