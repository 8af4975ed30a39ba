<?xml version="1.0" encoding="utf-8"?>
<service>
  <short>wfd-source</short>
  <description>Casting to a Wi-Fi Display sink.</description>
  <port protocol="tcp" port="7236"/>
  <port protocol="tcp" port="7239"/>
  <port protocol="udp" port="67-68"/>
  <port protocol="udp" port="5353"/>
</service>
