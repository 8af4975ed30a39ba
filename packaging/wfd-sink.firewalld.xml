<?xml version="1.0" encoding="utf-8"?>
<service>
  <short>wfd-sink</short>
  <description>A Wi-Fi Display sink, with --rtp-port 19000.</description>
  <port protocol="tcp" port="7250"/>
  <port protocol="tcp" port="19000"/>
  <port protocol="udp" port="67-68"/>
  <port protocol="udp" port="5353"/>
  <port protocol="udp" port="19000-19001"/>
</service>
